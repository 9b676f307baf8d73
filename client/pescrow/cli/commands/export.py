from pathlib import Path
from typing import TYPE_CHECKING

import click

from pescrow.cli.options import FILE, remote
from pescrow.cli.output import say

if TYPE_CHECKING:
    from pescrow.sdk.client import Client


@click.command("export")
@click.argument("study")
@click.option("--out", required=True, type=FILE, metavar="BUNDLE")
@remote
def command(client: "Client", study: str, out: Path) -> None:
    """Write a study's bundle, for `pescrow verify`."""
    say(f"Wrote {client.study(study).export(out)}.")
