from pathlib import Path
from typing import TYPE_CHECKING

import click

from pescrow.cli.options import FILE, remote
from pescrow.cli.output import say

if TYPE_CHECKING:
    from pescrow.sdk.client import Client


@click.command("deposit")
@click.argument("study")
@click.argument("data", type=FILE)
@remote
def command(client: "Client", study: str, data: Path) -> None:
    """Put the p-values into escrow. A study takes one deposit."""
    held = client.study(study)
    held.deposit(data)
    status = held.status()
    say(f"Rows deposited: {status.hypotheses:,}; dropped: {status.dropped:,}. The study is {status.phase}.")
