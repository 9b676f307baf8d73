"""A member's connection to a service."""

import os
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from pescrow.errors import SetupError
from pescrow.files import PathLike, read_log_key
from pescrow.procedures.plan import Plan
from pescrow.record.hashing import digest, study_id
from pescrow.record.items import pack_edges
from pescrow.record.keys import LogKey
from pescrow.record.study import utc
from pescrow.sdk.identity import Identity
from pescrow.sdk.journal import Journal
from pescrow.sdk.receipts import default_folder
from pescrow.sdk.study import Study
from pescrow.sdk.transport import Transport
from pescrow.tables import load_plan
from pescrow.v1 import log_pb2 as pb


@dataclass(frozen=True)
class Listing:
    id: str
    title: str
    procedure: str
    phase: str
    role: str
    registered: datetime


def _setting(variable: str, flag: str) -> str:
    if not (value := os.environ.get(variable)):
        raise SetupError(f"No {flag} was given. Pass one, or set {variable}.")
    return value


class Client:
    """Arguments default to PESCROW_SERVER, PESCROW_IDENTITY and PESCROW_LOG_KEY.

    `receipts` is where the newest receipt of each study is kept. A call is retried for `patience` seconds
    while the service is out of reach.
    """

    def __init__(
        self,
        server: str | None = None,
        identity: Identity | PathLike | None = None,
        log_key: LogKey | PathLike | None = None,
        *,
        receipts: PathLike | None = None,
        patience: float = 5.0,
    ) -> None:
        server = server or _setting("PESCROW_SERVER", "server")
        key = read_log_key(log_key or _setting("PESCROW_LOG_KEY", "log key"))
        identity = identity or _setting("PESCROW_IDENTITY", "identity")
        self.identity = identity if isinstance(identity, Identity) else Identity.load(identity)
        self._transport = Transport(server, self.identity, key, patience)
        self._receipts = Path(receipts) if receipts else default_folder()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._transport.channel.close()

    def register(self, plan: Plan | PathLike, *, self_run: bool = False) -> Study:
        """Log a plan, as its custodian. In a `self_run` study the custodian may also select."""
        plan = plan if isinstance(plan, Plan) else load_plan(Path(plan))
        plan.check_complete()
        edges = b"" if plan.edges is None else pack_edges(plan.edges)
        register = pb.Register(
            plan=plan.to_toml(), custodian_name=self.identity.person.name, self_run=self_run
        )
        register.edges_hash = edges and digest("edges", edges)
        signed = self._transport.sign(pb.Command(register=register))
        self._transport.send(signed, edges)
        return self.study(study_id(signed.body))

    def study(self, study: str) -> Study:
        journal = Journal(self._transport, study.strip().lower(), self._receipts)
        journal.sync()
        return Study(journal)

    def studies(self) -> list[Listing]:
        """The studies that this identity is a member of, oldest first."""
        found = self._transport.patiently(lambda: list(self._transport.stream("ListStudies")))
        return [Listing(s.study, s.title, s.procedure, s.phase, s.role, utc(s.registered)) for s in found]
