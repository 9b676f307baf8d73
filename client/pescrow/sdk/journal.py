"""A member's own checked copy of a study's log, and the calls that extend it."""

import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeVar

from pescrow.errors import CheckFailed, HistoryError, InvalidRequest, NotAllowed, SightNotRecorded
from pescrow.record.keys import parse
from pescrow.record.replay import check_item
from pescrow.record.study import Event, StudyState
from pescrow.sdk.receipts import ReceiptFile
from pescrow.sdk.transport import Transport
from pescrow.text import quoted
from pescrow.v1 import log_pb2 as pb

_T = TypeVar("_T")


class Journal:
    def __init__(self, transport: Transport, study: str, receipts: Path) -> None:
        if not re.fullmatch("[0-9a-f]{32}", study):
            raise InvalidRequest(
                f"{quoted(study)} is not a study id: those have 32 hex digits. See `pescrow studies`."
            )
        self.transport = transport
        self.state = StudyState(study, transport.log_key)
        self._receipt = ReceiptFile(receipts, transport.log_key, study)

    def _broken(self, fault: object) -> HistoryError:
        return HistoryError(
            f"The service cannot be trusted on this study. {fault} Keep the receipt {self._receipt.path}, "
            "and tell the custodian and the operator."
        )

    def _fold(self, entries: Iterable[pb.Signed], own: bytes = b"") -> None:
        state = self.state
        try:
            for signed in entries:
                state.append(signed, own=own)
        except CheckFailed as failure:
            raise self._broken(failure) from None
        kept = self._receipt.head
        if len(state.events) >= max(kept.number, 1):
            if not state.holds(kept):
                raise self._broken(f"Its entry {kept.number} is different from the one it signed before.")
            self._receipt.remember(state.head, state.events[-1].signed)

    def _with_sight(self, read: Callable[[], _T]) -> _T:
        """Do `read`, first logging this member's first sight of the data if it shows any."""
        try:
            return self.transport.patiently(read)
        except SightNotRecorded:
            self._look()
            return self.transport.patiently(read)

    def _look(self) -> None:
        command = pb.Command(study=self.state.id, seen=self.state.head, look=pb.Look())
        self.transport.send(self.transport.sign(command))

    def sync(self) -> pb.Signed:
        """Catch up with the service. Returns its seal on the log's end."""

        def read() -> pb.Signed:
            seal = pb.Signed()
            for page in self.transport.stream("ReadLog", self.state.id, self.state.head):
                self._fold(page.entries)
                seal = page.seal
            return seal

        self._receipt.refresh()
        kept, state = self._receipt.head, self.state
        try:
            signed = self._with_sight(read)
        except NotAllowed as refusal:
            if not kept.number:
                raise
            raise NotAllowed(
                f"{refusal} The service once signed entry {kept.number} of it ({self._receipt.path}): unless "
                "this key was removed or never invited, the service has lost history."
            ) from None
        if not state.holds(kept):
            raise self._broken(f"Its log is shorter than the {kept.number} entries that it signed before.")
        seal = parse(pb.Seal, signed.body)
        if not (
            state.events
            and state.log_key.signed("seal", signed)
            and (seal.study, seal.head) == (state.id, state.head)
        ):
            raise self._broken("Its log does not end where it says.")
        return signed

    def submit(self, command: pb.Command, upload: bytes = b"") -> Event:
        """Sign and send a command, and check its receipt."""
        state = self.state
        command.study = state.id
        command.seen.CopyFrom(state.head)
        signed = self.transport.sign(command)
        answer = self.transport.send(signed, upload)
        if answer.entries:
            self._fold(answer.entries, signed.SerializeToString())
        else:
            self.sync()
        number = answer.number
        if not 0 < number <= len(state.events) or state.events[number - 1].entry.command.body != signed.body:
            raise self._broken("Its receipt is not for the command that was sent.")
        return state.events[number - 1]

    def fetch(self, item: str) -> bytearray:
        """An item, checked against the log's commitment to it."""

        def read() -> bytearray:
            data = bytearray()
            for part in self.transport.stream("Fetch", self.state.id, item=item):
                data += part.data
            return data

        data = self._with_sight(read)
        try:
            check_item(self.state, item, data)
        except CheckFailed as failure:
            raise self._broken(failure) from None
        return data

    def follow(self) -> Iterator[None]:
        """Yields after each batch of entries that lands, until the connection breaks."""
        for page in self.transport.stream("Follow", self.state.id, self.state.head):
            # The follower may itself have acted meanwhile, and so hold some of these already.
            known = len(self.state.events)
            self._fold(signed for signed in page.entries if parse(pb.Entry, signed.body).number > known)
            yield
