"""A study as a fold over its log. The service, the SDK and the verifier all run this one fold.

Invariants:
- `rules.RULES` alone says who may do what, and when, for a new command and for a logged one.
- The fold sees only what members see. Whether the values in the log are true is for `replay` to say.
- An entry that fails a check changes nothing.
"""

import math
import struct

import numpy as np
from google.protobuf.unknown_fields import UnknownFieldSet

from pescrow.errors import CheckFailed, InvalidRequest, NewerFormat, PescrowError, UnknownSetting
from pescrow.escrow.view import check_selection
from pescrow.limits import LIMITS
from pescrow.procedures.settings import FORMAT
from pescrow.record.events import LAST_TIME, Event, action_of, logged_plan, plan_message, positions_of
from pescrow.record.hashing import digest, study_id
from pescrow.record.keys import LogKey, parse, signed_by
from pescrow.record.ledger import NO_TRAIL, next_trail
from pescrow.record.rules import admit, consequences
from pescrow.record.state import StudyFacts
from pescrow.v1 import log_pb2 as pb

_OUTCOMES = {"register": "registered", "amend": "amended", "deposit": "deposited", "select": "selected"}


class StudyState(StudyFacts):
    """A study's log so far. `append` checks the next entry against the service's key, and takes it in."""

    def __init__(self, study: str, log_key: LogKey) -> None:
        super().__init__(study)
        self.log_key = log_key

    def append(self, signed: pb.Signed, *, trusted: bool = False, own: bytes = b"") -> None:
        self.take(self.check(signed, trusted=trusted, own=own))

    def check(self, signed: pb.Signed, *, trusted: bool = False, own: bytes = b"") -> Event:
        """Check the next entry, changing nothing.

        Signatures go unchecked if the entry is `trusted`, and the author's if the command is the caller's
        `own`, given as the serialised message that it sent.
        """
        number = len(self.events) + 1
        if not trusted and not self.log_key.signed("entry", signed):
            raise CheckFailed("signature", "it is not signed by this log key.", number)
        check = "chain"
        try:
            entry = parse(pb.Entry, signed.body)
            self._check_link(entry, number)
            check = "author"
            command = parse(pb.Command, entry.command.body)
            known = trusted or (own and own == entry.command.SerializeToString())
            if not known and not signed_by(command.author, "command", entry.command):
                raise InvalidRequest("The command is not signed by its author.")
            command_hash = self._check_address(entry, command)
            if not action_of(command) and UnknownFieldSet(command):
                raise _newer(number, "It has an action that this release does not know.")
            check = "right"
            author = admit(self, command, logged=entry.time)
            action, entry_hash = action_of(command), digest("entry", signed.body)
            trail = next_trail(self.events[-1].trail if self.events else NO_TRAIL, entry_hash)
            event = Event(signed, entry, command, action, author, entry_hash, trail, command_hash)
            check = "outcome"
            self._check_outcome(event)
            if event.action == "select":
                check = "selection"
                check_selection(positions_of(command.select), self.unselected)
        except NewerFormat:
            raise
        except UnknownSetting as error:
            raise _newer(number, str(error)) from None
        except PescrowError as error:
            raise CheckFailed(check, str(error), number) from None
        return event

    def _check_link(self, entry: pb.Entry, number: int) -> None:
        if entry.format > FORMAT:
            raise NewerFormat(
                f"The log is of format {entry.format}; this release reads up to {FORMAT}. Upgrade pescrow."
            )
        if entry.study != self.id:
            raise InvalidRequest("It belongs to another study.")
        if not entry.format or (self.events and entry.format != self.plan.format):
            raise InvalidRequest("It has no format, or another one than the study was registered with.")
        if entry.number != number or entry.previous != (self.events[-1].hash if self.events else b""):
            raise InvalidRequest(f"It is numbered {entry.number} and does not follow the entry before it.")
        if not (self.events[-1].entry.time if self.events else 0) <= entry.time < LAST_TIME:
            raise InvalidRequest("Its time is impossible, or earlier than that of the entry before it.")

    def _check_address(self, entry: pb.Entry, command: pb.Command) -> bytes:
        study = command.study if self.events else study_id(entry.command.body)
        if command.service != self.log_key.name or study != self.id:
            raise InvalidRequest("The command was signed for another study or service.")
        if not 0 <= command.time < LAST_TIME:
            raise InvalidRequest("The command's time is impossible.")
        if not self.holds(command.seen):
            raise InvalidRequest("The author had been shown a different history.")
        command_hash = digest("command", entry.command.body)
        if command_hash in self.applied:
            raise InvalidRequest(f"The command was already applied in entry {self.applied[command_hash]}.")
        return command_hash

    def _check_outcome(self, event: Event) -> None:
        entry = event.entry
        if entry.WhichOneof("outcome") != _OUTCOMES.get(event.action):
            raise InvalidRequest("The outcome is not of the kind that the command has.")
        if event.action in ("deposit", "recommend") and self.plan.staged:
            self._check_look_outcome(event)
            return
        if entry.HasField("released"):
            raise InvalidRequest("Only a look or a recommendation can open looks.")
        if entry.HasField("concluded") and event.action not in ("deposit", "select"):
            raise InvalidRequest("Only a deposit, a selection or a recommendation can conclude a study.")
        if event.action in ("register", "amend"):
            plan = logged_plan(entry.registered.plan or entry.amended.plan)
            if plan != logged_plan(plan_message(event.command).plan):
                raise InvalidRequest("The registered plan is not the one that the custodian signed.")
            if entry.format != plan.format:
                raise InvalidRequest("The entry's format is not that of its plan.")
            if event.command.register.supersedes or entry.registered.HasField("superseded"):
                self._check_superseded(event)
        elif event.action == "deposit":
            _check_size(entry.deposited)
            if not self.plan.interactive and not entry.HasField("concluded"):
                raise InvalidRequest("A sealed plan must conclude on deposit.")
        elif event.action == "select":
            applied, rest = divmod(len(entry.selected.values), 8 * self.columns)
            listed = len(event.command.select.positions) // 4
            if rest or not 0 < applied <= listed or (applied < listed and not entry.HasField("concluded")):
                raise InvalidRequest("The unmasked values do not match the list.")
            if not _are_finite(entry.selected.values):
                raise InvalidRequest("An unmasked value is not a number.")

    def _check_superseded(self, event: Event) -> None:
        """A registration that supersedes a study holds the entry in which that study's log says the same."""
        signed, register = event.entry.registered.superseded, event.command.register
        entry = parse(pb.Entry, signed.body)
        command = parse(pb.Command, entry.command.body)
        if not (
            self.log_key.signed("entry", signed)
            and signed_by(event.command.author, "command", entry.command)
            and entry.study == command.study == register.supersedes
            and command.note == pb.Note(text=register.reason, successor=self.id)
        ):
            raise InvalidRequest("Nothing shows that the superseded study's log names this one as successor.")

    def _check_look_outcome(self, event: Event) -> None:
        """The entry opens and concludes just when its command says, and a closed look shows only hashes."""
        entry, (opens, concludes) = event.entry, consequences(self, event.command)
        if (entry.HasField("released"), entry.HasField("concluded")) != (opens, concludes):
            raise InvalidRequest(
                "The entry opens looks or concludes where its command does not, or fails to."
            )
        latest = event if event.action == "deposit" else self.deposits[-1]
        logged = latest.entry.deposited
        if event.action == "deposit" and opens:
            _check_size(logged)
        elif event.action == "deposit":
            hashes = pb.Deposited(findings_hash=logged.findings_hash, result_hash=logged.result_hash)
            if logged != hashes or {len(logged.findings_hash), len(logged.result_hash)} != {32}:
                raise InvalidRequest("The entry of a closed look holds more than its two commitments.")
        if opens and entry.released.look != latest.command.deposit.look:
            raise InvalidRequest("The entry does not open the looks up to the latest.")
        concluded = entry.concluded.result_hash, entry.concluded.rejections
        if concludes and concluded != (logged.result_hash, entry.released.rejections):
            raise InvalidRequest("The conclusion is not the result of the latest look.")


def _newer(number: int, detail: str) -> NewerFormat:
    """For something unknown in an entry whose signatures are good, which is therefore no sign of damage."""
    return NewerFormat(f"Entry {number} was written by a later release. {detail} Upgrade pescrow.")


def _are_finite(doubles: bytes) -> bool:
    if len(doubles) == 8:  # a person's usual step, for which an array would cost more than the check
        return math.isfinite(*struct.unpack("<d", doubles))
    return bool(np.isfinite(np.frombuffer(doubles, "<f8")).all())


def _check_size(logged: pb.Deposited) -> None:
    if not logged.rows or not logged.columns:
        raise InvalidRequest("The deposit is empty.")
    LIMITS.enforce("rows", logged.rows)
