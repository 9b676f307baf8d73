"""The store on SQLite: write-ahead logged, fully synchronous, and with a log that only grows."""

import logging
import sqlite3
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

from sqlite_utils import Database

from pescrow.errors import NewerFormat, ServiceFault
from pescrow.record.keys import Person
from pescrow.v1.log_pb2 import Signed
from pescrow_server.stores.base import Change

logger = logging.getLogger(__name__)

# Migration i takes a database from version i to i + 1. A released one never changes.
_MIGRATIONS = [
    [
        "CREATE TABLE custodians (key BLOB PRIMARY KEY, name TEXT NOT NULL)",
        "CREATE TABLE studies (study TEXT PRIMARY KEY, wrapped_key BLOB NOT NULL)",
        "CREATE TABLE members (key BLOB NOT NULL, study TEXT NOT NULL, PRIMARY KEY (key, study))",
        "CREATE TABLE tokens (token BLOB NOT NULL, study TEXT NOT NULL, PRIMARY KEY (token, study))",
        "CREATE TABLE entries (study TEXT NOT NULL, number INTEGER NOT NULL, body BLOB NOT NULL,"
        " signature BLOB NOT NULL, key_id BLOB NOT NULL, PRIMARY KEY (study, number))",
        "CREATE TABLE chunks (study TEXT NOT NULL, item TEXT NOT NULL, part INTEGER NOT NULL,"
        " data BLOB NOT NULL, PRIMARY KEY (study, item, part))",
        *(
            f"CREATE TRIGGER no_{verb} BEFORE {verb} ON entries"
            " BEGIN SELECT RAISE(ABORT, 'the log is append-only'); END"
            for verb in ("update", "delete")
        ),
    ]
]


class SqliteStore:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._local = threading.local()  # a connection belongs to one thread
        self._opened: list[Database] = []
        self._writing = threading.Lock()  # queues this process's writers, where SQLite would poll
        with self._transaction() as db:
            version = db.execute("PRAGMA user_version").fetchone()[0]
            if version > len(_MIGRATIONS):
                raise NewerFormat(
                    f"The database is of version {version}, from a later release. Upgrade pescrow."
                )
            for migration in _MIGRATIONS[version:]:
                for statement in migration:
                    db.execute(statement)
            db.execute(f"PRAGMA user_version = {len(_MIGRATIONS)}")

    @contextmanager
    def _database(self) -> Iterator[Database]:
        try:
            if not hasattr(self._local, "db"):
                # Only `close` touches a connection from another thread. Plugins get no say near secrets.
                connection = sqlite3.connect(self._path, timeout=60, check_same_thread=False)
                db = Database(connection, execute_plugins=False)
                self._opened.append(db)
                db.execute("PRAGMA journal_mode = WAL")
                db.execute("PRAGMA synchronous = FULL")
                self._local.db = db
            yield self._local.db
        except sqlite3.Error as error:
            logger.error("The database failed: %s", error)
            raise ServiceFault(f"The service's database failed ({error}). Tell its operator.") from None

    @contextmanager
    def _transaction(self) -> Iterator[Database]:
        with self._writing, self._database() as db:
            db.conn.execute("BEGIN IMMEDIATE")
            try:
                yield db
                db.conn.commit()
            except BaseException:
                db.conn.rollback()
                raise

    def _rows(self, sql: str, *parameters: object) -> list[Any]:
        with self._database() as db:
            return db.conn.execute(sql, parameters).fetchall()

    def append(self, change: Change) -> bool:
        study, entry = change.study, change.entry
        with self._transaction() as db:
            row = (study, change.number, entry.body, entry.signature, entry.key_id)
            if not db.execute(
                "INSERT INTO entries VALUES (?, ?, ?, ?, ?) ON CONFLICT DO NOTHING", row
            ).rowcount:
                return False
            if change.wrapped_key is not None:
                db.execute("INSERT INTO studies VALUES (?, ?)", (study, change.wrapped_key))
            if change.joined is not None:
                db.execute("INSERT INTO members VALUES (?, ?) ON CONFLICT DO NOTHING", (change.joined, study))
            for token in change.tokens:
                db.execute("INSERT INTO tokens VALUES (?, ?) ON CONFLICT DO NOTHING", (token, study))
            for item, chunks in change.items.items():
                for part, data in enumerate(chunks):
                    db.execute("INSERT INTO chunks VALUES (?, ?, ?, ?)", (study, item, part, data))
        return True

    def entries(self, study: str, after: int) -> list[Signed]:
        sql = "SELECT body, signature, key_id FROM entries WHERE study = ? AND number > ? ORDER BY number"
        return [Signed(body=b, signature=s, key_id=k) for b, s, k in self._rows(sql, study, after)]

    def wrapped_key(self, study: str) -> bytes | None:
        rows = self._rows("SELECT wrapped_key FROM studies WHERE study = ?", study)
        return rows[0][0] if rows else None

    def chunks(self, study: str, item: str) -> Iterator[bytes]:
        for part in count():
            rows = self._rows(
                "SELECT data FROM chunks WHERE study = ? AND item = ? AND part = ?", study, item, part
            )
            if not rows:
                return
            yield rows[0][0]

    def studies_of(self, member: bytes) -> list[str]:
        return [
            study for (study,) in self._rows("SELECT study FROM members WHERE key = ? ORDER BY rowid", member)
        ]

    def sharing(self, tokens: Sequence[bytes]) -> dict[str, int]:
        sql = "SELECT study FROM tokens WHERE token = ?"
        return Counter(study for token in set(tokens) for (study,) in self._rows(sql, token))

    def enrol(self, custodian: Person) -> None:
        with self._transaction() as db:
            db.execute("INSERT OR REPLACE INTO custodians VALUES (?, ?)", (custodian.key, custodian.name))

    def custodian(self, key: bytes) -> Person | None:
        rows = self._rows("SELECT name FROM custodians WHERE key = ?", key)
        return Person(rows[0][0], key) if rows else None

    def close(self) -> None:
        while self._opened:
            self._opened.pop().close()
