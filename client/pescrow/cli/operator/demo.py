import sys
from pathlib import Path

import click

from pescrow.cli.options import FOLDER


@click.command("demo")
@click.option("--out", type=FOLDER, metavar="DIR", help="Keep the bundle and the log key here.")
def command(out: Path | None) -> None:
    """Take simulated data through a real service with two analysts, and verify the bundle."""
    from pescrow.cli.operator._demo import demo

    sys.exit(0 if demo(out) else 1)
