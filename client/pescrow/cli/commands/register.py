from pathlib import Path
from typing import TYPE_CHECKING

import click

from pescrow.cli.options import FILE, remote
from pescrow.cli.output import say

if TYPE_CHECKING:
    from pescrow.sdk.client import Client


@click.command("register")
@click.argument("plan", type=FILE)
@remote
def command(client: "Client", plan: Path) -> None:
    """Log a plan, as its custodian, and print the study's id."""
    say(client.register(plan).id)
