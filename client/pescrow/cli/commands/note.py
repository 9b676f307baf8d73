from typing import TYPE_CHECKING

import click

from pescrow.cli.options import remote
from pescrow.cli.output import say

if TYPE_CHECKING:
    from pescrow.sdk.client import Client


@click.command("note")
@click.argument("study")
@click.argument("text")
@remote
def command(client: "Client", study: str, text: str) -> None:
    """Add a note to a study's log. Every member can read it."""
    say(f"Noted, in entry {client.study(study).note(text).number}.")
