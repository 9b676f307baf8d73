from typing import TYPE_CHECKING

import click

from pescrow.cli.options import remote
from pescrow.cli.output import table

if TYPE_CHECKING:
    from pescrow.sdk.client import Client


@click.command("studies")
@remote
def command(client: "Client") -> None:
    """List the studies that you are a member of."""
    rows = [
        (s.id, f"{s.registered:%Y-%m-%d}", s.role, s.phase, s.procedure, s.title) for s in client.studies()
    ]
    table(("study", "registered", "role", "phase", "procedure", "title"), rows)
