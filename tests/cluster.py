"""Temporary PostgreSQL clusters and pgbouncers on loopback, run by an unprivileged user."""

import itertools
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

USER = "nobody" if os.geteuid() == 0 else None  # PostgreSQL and pgbouncer refuse to run as root


def binaries():
    """The folder of the server's programs, or None."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return found and Path(found).resolve().parent


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _unprivileged(*command):
    # Changing user through `subprocess` takes a true fork, which gRPC's threads do not survive.
    user = ["setpriv", f"--reuid={USER}", "--regid=65534", "--clear-groups"] if USER else []
    return [*user, *command]


@contextmanager
def _folder():
    with tempfile.TemporaryDirectory(prefix="pescrow-pg-") as folder:
        if USER:
            shutil.chown(folder, USER)
        yield Path(folder)


class Cluster:
    def __init__(self, folder, primary, settings):
        """With a `primary`, it is a streaming standby of that."""
        self.folder, self.port, self._names = folder, free_port(), itertools.count()
        if primary:
            self._run("pg_basebackup", "-d", primary.url(), "-R", "--checkpoint=fast", "--no-sync")
        else:
            self._run(
                "initdb", "--auth=trust", "--username=pescrow", "--no-sync", "--encoding=UTF8", "--locale=C"
            )
        local = {"listen_addresses": "127.0.0.1", "port": self.port, "unix_socket_directories": ""}
        with (folder / "data/postgresql.conf").open("a") as file:
            for name, value in (local | {"max_connections": 200} | settings).items():
                file.write(f"{name} = '{value}'\n")

    def _run(self, program, *arguments):
        command = _unprivileged(binaries() / program, "-D", self.folder / "data", *arguments)
        subprocess.run(command, cwd=self.folder, check=True, stdout=subprocess.DEVNULL)

    def start(self):
        self._run("pg_ctl", "--wait", "--timeout=300", "--log", self.folder / "log", "start")

    def crash(self):
        """No shutdown checkpoint is written, so the next start recovers from the write-ahead log."""
        self._run("pg_ctl", "--wait", "--mode=immediate", "stop")

    def promote(self):
        self._run("pg_ctl", "--wait", "promote")

    def url(self, name="postgres"):
        return f"postgresql://pescrow@127.0.0.1:{self.port}/{name}"

    def execute(self, statement, url=None):
        import psycopg

        with psycopg.connect(url or self.url(), autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else []

    def new_database(self, options=""):
        name = f"db{next(self._names)}"
        self.execute(f"CREATE DATABASE {name} {options}")
        return self.url(name)


@contextmanager
def cluster(primary=None, **settings):
    """The settings are PostgreSQL's. Without `fsync` it survives `crash`, which leaves the system's cache."""
    with _folder() as folder:
        running = Cluster(folder, primary, settings)
        running.start()
        try:
            yield running
        finally:
            if (running.folder / "data/postmaster.pid").exists():
                running.crash()


def pgbouncer_binary():
    return shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")


def _is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def pgbouncer(postgres, url, **settings):
    """Yields the URL of the same database behind a pgbouncer."""
    with _folder() as folder:
        port = free_port()
        settings |= {
            "listen_addr": "127.0.0.1",
            "listen_port": port,
            "unix_socket_dir": "",
            "auth_type": "any",
        }
        lines = ["[databases]", f"* = host=127.0.0.1 port={postgres.port} user=pescrow", "[pgbouncer]"]
        lines += (f"{name} = {value}" for name, value in settings.items())
        (folder / "pgbouncer.ini").write_text("\n".join([*lines, ""]))
        with subprocess.Popen(
            _unprivileged(pgbouncer_binary(), "-q", "pgbouncer.ini"), cwd=folder
        ) as process:
            try:
                while not _is_listening(port):
                    assert process.poll() is None, "pgbouncer did not start"
                    time.sleep(0.02)
                yield url.replace(f":{postgres.port}/", f":{port}/")
            finally:
                process.kill()
