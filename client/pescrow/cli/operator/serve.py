import signal
import threading
from pathlib import Path

import click

from pescrow.cli.options import FOLDER
from pescrow.cli.output import say


@click.command("serve")
@click.argument("folder", type=FOLDER, metavar="DIR")
@click.option("--listen", default="127.0.0.1:7878", show_default=True, metavar="HOST:PORT")
def command(folder: Path, listen: str) -> None:
    """Serve the service in DIR until interrupted."""
    from pescrow_server.server import serving

    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    with serving(folder, listen) as address:
        say(f"Serving on {address}")
        while not stop.wait(0.2):  # a signal that lands on another thread wakes no endless wait
            pass
