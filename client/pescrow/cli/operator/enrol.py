from pathlib import Path

import click

from pescrow.cli.options import FILE, FOLDER
from pescrow.cli.output import say


@click.command("enrol")
@click.argument("folder", type=FOLDER, metavar="DIR")
@click.argument("key", type=FILE, metavar="FILE.pub")
def command(folder: Path, key: Path) -> None:
    """Let one more custodian register studies on the service in DIR."""
    from contextlib import closing

    from pescrow.files import read_person
    from pescrow_server.home import open_home

    person = read_person(key)
    with closing(open_home(folder).store) as store:
        store.enrol(person)
    say(f"Enrolled {person.name} ({person.fingerprint}).")
