"""A service's folder: its keys, its public log key, and its database."""

import json
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from pescrow.errors import NewerFormat, SetupError
from pescrow.files import create, read_small
from pescrow.record.keys import LogKey, Person, Signer
from pescrow.text import quoted
from pescrow_server.stores.base import Store
from pescrow_server.stores.sqlite import SqliteStore
from pescrow_server.vault import Vault

FORMAT = 1
_KEYS = "service.key"


@dataclass(frozen=True)
class Home:
    signer: Signer
    log_key: LogKey
    vault: Vault
    store: Store


def init(folder: Path, custodians: Iterable[Person], database: str | None = None) -> LogKey:
    """Make a new service in `folder`. Its keys stay outside the database."""
    if (folder / _KEYS).exists():
        raise SetupError(f"{quoted(folder, 200)} already holds a service. Choose another folder.")
    if database is not None and not database.startswith("sqlite:///"):
        raise SetupError("The database must be given as sqlite:///PATH. No other kind is supported.")
    path = "escrow.db" if database is None else str(Path(database.removeprefix("sqlite:///")).resolve())
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    create(folder / path, "", private=True)
    keys = {use: secrets.token_hex(32) for use in ("signing", "master", "fingerprint")}
    name = f"pescrow/{secrets.token_hex(12)}"
    document = {"format": FORMAT, "name": name, "database": f"sqlite:///{path}", **keys}
    create(folder / _KEYS, json.dumps(document, indent=2) + "\n", private=True)
    home = open_home(folder)
    try:
        for custodian in custodians:
            home.store.enrol(custodian)
    finally:
        home.store.close()
    create(folder / "log.pub", home.log_key.to_text())
    return home.log_key


def open_home(folder: Path) -> Home:
    if not (folder / _KEYS).exists():
        raise SetupError(f"{quoted(folder, 200)} holds no service. Make one with `pescrow init`.")
    try:
        document = json.loads(read_small(folder / _KEYS, "the service's keys"))
        if document["format"] > FORMAT:
            raise NewerFormat("The service's keys were written by a later release. Upgrade pescrow.")
        signer = Signer(document["name"], bytes.fromhex(document["signing"]))
        vault = Vault(bytes.fromhex(document["master"]), bytes.fromhex(document["fingerprint"]))
        database = folder / document["database"].removeprefix("sqlite:///")
    except (ValueError, KeyError, TypeError, AttributeError):
        raise SetupError(f"{quoted(folder / _KEYS, 200)} is damaged. Restore it from a copy.") from None
    if not database.is_file():
        raise SetupError(f"The service's database {quoted(database, 200)} is missing. Put it back.")
    return Home(signer, LogKey(signer.person.name, signer.person.key), vault, SqliteStore(database))
