from pathlib import Path

import click

from pescrow.cli.options import FILE, FOLDER
from pescrow.cli.output import say


@click.command("init")
@click.argument("folder", type=FOLDER, metavar="DIR")
@click.option("--custodian", "custodians", required=True, multiple=True, type=FILE, metavar="FILE.pub")
@click.option("--database", metavar="URL", help="sqlite:///PATH. The default is a file in DIR.")
def command(folder: Path, custodians: tuple[Path, ...], database: str | None) -> None:
    """Make a new service in DIR. Hand DIR/log.pub to its members and their certifiers."""
    from pescrow.files import read_person
    from pescrow_server.home import init

    init(folder, [read_person(path) for path in custodians], database)
    say(f"Made a service in {folder}. Its public key is {folder / 'log.pub'}.")
