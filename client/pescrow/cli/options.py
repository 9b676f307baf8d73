"""Options that several commands share."""

import functools
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

FILE = click.Path(dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)
Function = Callable[..., None]


def remote(function: Function) -> Function:
    """Give a command a connected client as its first argument."""

    @click.option(
        "--server", envvar="PESCROW_SERVER", show_envvar=True, metavar="HOST:PORT", help="The service."
    )
    @click.option(
        "--identity", envvar="PESCROW_IDENTITY", show_envvar=True, type=FILE, help="Your private key."
    )
    @click.option(
        "--log-key", envvar="PESCROW_LOG_KEY", show_envvar=True, type=FILE, help="The service's log.pub."
    )
    @functools.wraps(function)
    def connected(server: str | None, identity: Path | None, log_key: Path | None, **arguments: Any) -> None:
        from pescrow.sdk.client import Client
        from pescrow.sdk.identity import Identity, PassphraseNeeded

        try:
            client = Client(server, identity, log_key)
        except PassphraseNeeded:
            if identity is None or not sys.stdin.isatty():
                raise
            passphrase = click.prompt("Passphrase", hide_input=True, err=True)
            client = Client(server, Identity.load(identity, passphrase), log_key)
        with client:
            function(client, **arguments)

    return connected


def parse_settings(_: click.Context, __: click.Parameter, pairs: tuple[str, ...]) -> dict[str, object]:
    settings: dict[str, object] = {}
    for pair in pairs:
        name, equals, text = pair.partition("=")
        if not equals:
            raise click.BadParameter("write it as NAME=VALUE.")
        try:
            settings[name] = json.loads(text)
        except ValueError:
            settings[name] = text
    return settings


def strategy_options(function: Function) -> Function:
    name = click.option("--strategy", default="auto", show_default=True, help="A name, or module:function.")
    setting = click.option(
        "--set",
        "settings",
        multiple=True,
        metavar="NAME=VALUE",
        callback=parse_settings,
        help="A setting of the strategy.",
    )
    return name(setting(function))
