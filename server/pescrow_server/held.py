"""One study in the service's memory: a cache of the fold of its stored log, and its secrets.

Invariants:
- Memory changes only by folding an entry that is already durable.
- Nothing here leaves the process except through an entry, or an item that `Service.fetch` allows.
"""

import threading
from collections.abc import Iterator

from pescrow.errors import CheckFailed, ServiceFault
from pescrow.procedures.escrow import InteractiveEscrow, Step, hold
from pescrow.procedures.plan import Plan
from pescrow.record.hashing import digest, mix_seed
from pescrow.record.items import unpack_deposit
from pescrow.record.replay import full_plan
from pescrow.record.study import OPEN, StudyState
from pescrow.v1.log_pb2 import Signed
from pescrow_server.home import Home


class HeldStudy:
    def __init__(self, study: str, home: Home) -> None:
        self.home = home
        self.state = StudyState(study, home.log_key)
        self.lock = threading.Condition()  # guards all of this, and wakes followers
        self._escrow: InteractiveEscrow | None = None

    def catch_up(self) -> None:
        """Fold what the database has that memory lacks."""
        fresh = self.home.store.entries(self.state.id, len(self.state.events))
        try:
            # The newest signature vouches for the whole chain below it. Until it has, keep none of it.
            for signed in fresh:
                self.state.append(signed, trusted=signed is not fresh[-1])
        except CheckFailed as failure:
            self.state = StudyState(self.state.id, self.home.log_key)
            raise ServiceFault(
                f"The stored log is damaged at entry {failure.entry}. Tell the operator."
            ) from None
        finally:
            if fresh:
                self._escrow = None

    def fold(self, signed: Signed, step: Step | None, escrow: InteractiveEscrow | None) -> None:
        """Take in an entry that this process has just made durable."""
        held, self._escrow = escrow or self._escrow, None
        self.state.append(signed, trusted=True)
        if held is not None and self.state.phase == OPEN:
            if step is not None:
                held.commit(step)
            self._escrow = held
        self.lock.notify_all()

    def chunks(self, item: str) -> Iterator[bytes]:
        study, home = self.state.id, self.home
        key = home.vault.unwrap(study, home.store.wrapped_key(study) or b"")
        return key.decrypt(item, home.store.chunks(study, item))

    def item(self, name: str) -> bytes:
        data, state = b"".join(self.chunks(name)), self.state
        due = state.events[0].entry.registered.secret_hash if name == "secret" else state.commitments[name]
        if digest(name, data) != due:
            raise ServiceFault(f"The stored {name} is damaged. Tell the service's operator.")
        return data

    def plan(self) -> Plan:
        return full_plan(self.state, self.item("edges") if "edges" in self.state.commitments else None)

    def escrow(self) -> InteractiveEscrow:
        """The hidden bits of an open study, rebuilt from its deposit and its log if need be."""
        if self._escrow is None:
            deposit, salt = unpack_deposit(self.item("deposit"))
            escrow = hold(self.plan(), deposit, mix_seed(salt, self.item("secret")))
            assert isinstance(escrow, InteractiveEscrow)  # a sealed study is never open
            for event in self.state.events:
                if event.action == "select":
                    escrow.commit(escrow.preview(self.state.revealed(event)[0]))
            self._escrow = escrow
        return self._escrow
