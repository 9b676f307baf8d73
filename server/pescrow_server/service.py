"""The service, apart from its transport: who is asking, what they may have, and making it durable.

Invariant: an entry is committed, with any conclusion that it causes, before any part of it is returned.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext

from pescrow.errors import HistoryError, InvalidRequest, NotAllowed, Unauthenticated, WrongPhase
from pescrow.limits import LIMITS, Limits
from pescrow.record.hashing import Buffer, digest, study_id
from pescrow.record.items import OPENING
from pescrow.record.keys import parse, signed_by
from pescrow.record.study import CONCLUDED, CUSTODIAN, FORMAT, StudyState, no_such_study
from pescrow.text import quoted
from pescrow.v1 import log_pb2 as pb
from pescrow.v1.service_pb2 import Answer, Page, Part, Query, Summary
from pescrow.wire import CHUNK_BYTES, now
from pescrow_server.effects import Effect, effect_of
from pescrow_server.held import HeldStudy
from pescrow_server.home import Home
from pescrow_server.stores.base import Change

FRESH_SECONDS = 300
_COMMAND_BYTES = 1024**2 + 128 * 1024  # so that its entry fits one message


class Service:
    def __init__(self, home: Home, limits: Limits = LIMITS) -> None:
        self.home, self.limits = home, limits
        self._studies: dict[str, HeldStudy] = {}
        self._depositing: dict[bytes, threading.Lock] = {}

    def submit(self, signed: pb.Signed, parts: Iterable[bytes] = ()) -> Answer:
        command = parse(pb.Command, signed.body)
        self._authenticate("command", signed, command)
        if len(signed.body) > _COMMAND_BYTES:
            raise InvalidRequest(f"A command may have at most {_COMMAND_BYTES:,} bytes.")
        signed = pb.Signed(body=signed.body, signature=signed.signature)  # nothing unsigned enters the log
        held, command_hash = self._study_for(signed, command), digest("command", signed.body)
        upload = bytearray()
        if command.HasField("deposit") or command.register.edges_hash:
            with held.lock:  # refuse before taking any bulk
                if answer := self._screen(held, command, command_hash, fresh=True):
                    return answer
            for part in parts:
                self.limits.enforce("upload_bytes", len(upload) + len(part))
                upload += part
        with self._turn(command), held.lock:
            while not (answer := self._screen(held, command, command_hash, fresh=not upload)):
                if self._commit(held, signed, self.effect(held, command, upload)):
                    self._studies.setdefault(held.state.id, held)
                    return self._answer(held.state, command, len(held.state.events))
            return answer

    def effect(self, held: HeldStudy, command: pb.Command, upload: Buffer) -> Effect:
        return effect_of(held, command, upload, self.limits)

    def _turn(self, command: pb.Command) -> AbstractContextManager[object]:
        """A custodian's deposits go one at a time, or two of the same data could both pass as new."""
        if not command.HasField("deposit"):
            return nullcontext()
        return self._depositing.setdefault(command.author, threading.Lock())

    def _authenticate(self, domain: str, signed: pb.Signed, request: pb.Command | Query) -> None:
        if not signed_by(request.author, domain, signed):
            raise Unauthenticated("The request is not signed by the key that it names.")
        if request.service != self.home.log_key.name:
            raise Unauthenticated("The request is for another service. Check the address and the log key.")

    def _study_for(self, signed: pb.Signed, command: pb.Command) -> HeldStudy:
        if not command.HasField("register"):
            return self._held(command.study)
        enrolled = self.home.store.custodian(command.author)
        if enrolled is None or enrolled.name != command.register.custodian_name:
            raise NotAllowed("Your key and name are not enrolled as a custodian here. Ask the operator.")
        study = study_id(signed.body)
        return self._studies.get(study) or HeldStudy(study, self.home)

    def _held(self, study: str) -> HeldStudy:
        if held := self._studies.get(study):
            return held
        if self.home.store.wrapped_key(study) is None:
            raise no_such_study(study)
        return self._studies.setdefault(study, HeldStudy(study, self.home))

    def _screen(
        self, held: HeldStudy, command: pb.Command, command_hash: bytes, *, fresh: bool
    ) -> Answer | None:
        """The first answer if the command has been applied, None if it may be, and else a refusal."""
        held.catch_up()
        state = held.state
        if state.events:
            state.member(command.author)
        if number := state.applied.get(command_hash):
            return self._answer(state, command, number)
        if fresh:
            _require_fresh(command.time)
        _require_history(state, command.seen)
        state.admit(command, self.limits)
        return None

    def _commit(self, held: HeldStudy, command: pb.Signed, effect: Effect) -> bool:
        state, entry, home = held.state, effect.entry, self.home
        entry.format, entry.study, entry.number = FORMAT, state.id, len(state.events) + 1
        entry.time = now()
        if state.events:
            entry.previous, entry.time = state.hashes[-1], max(entry.time, state.events[-1].entry.time)
        entry.command.CopyFrom(command)
        signed = home.signer.sign("entry", entry, self.home.log_key.id)
        key = wrapped = None
        if not state.events:
            key, wrapped = home.vault.new_key(state.id)
        elif effect.items:
            key = home.vault.unwrap(state.id, home.store.wrapped_key(state.id) or b"")
        items = {name: key.encrypt(name, data) for name, data in effect.items.items()} if key else {}
        if not home.store.append(
            Change(state.id, entry.number, signed, wrapped, items, effect.joined, effect.tokens)
        ):
            return False
        held.fold(signed, effect.step, effect.escrow)
        return True

    def _answer(self, state: StudyState, command: pb.Command, number: int) -> Answer:
        # Any member can send a logged command again, so an answer holds nothing but that command's entry.
        follows = command.seen.number == number - 1
        return Answer(
            study=state.id, number=number, entries=[state.events[number - 1].signed] if follows else []
        )

    def _query(self, signed: pb.Signed, method: str) -> Query:
        query = parse(Query, signed.body)
        self._authenticate("query", signed, query)
        if query.method != method:
            raise Unauthenticated("The request was signed for another call.")
        _require_fresh(query.time)
        return query

    def _entries(self, held: HeldStudy, query: Query, after: int) -> list[pb.Signed]:
        """Call with the study's lock held."""
        held.catch_up()
        state = held.state
        state.member(query.author)
        _require_history(state, query.seen)
        if state.first_with_data:
            state.require_sight(query.author)
        return [event.signed for event in state.events[after:]]

    def read_log(self, signed: pb.Signed) -> Iterator[Page]:
        query = self._query(signed, "ReadLog")
        held = self._held(query.study)
        with held.lock:
            entries = self._entries(held, query, query.seen.number)
            seal = pb.Seal(study=query.study, head=held.state.head, time=now())
        yield from _pages(entries)
        yield Page(seal=self.home.signer.sign("seal", seal, self.home.log_key.id))

    def follow(self, signed: pb.Signed, active: Callable[[], bool]) -> Iterator[Page]:
        query = self._query(signed, "Follow")
        held, sent = self._held(query.study), query.seen.number
        while active():
            with held.lock:
                if not (entries := self._entries(held, query, sent)):
                    held.lock.wait(0.5)
            yield from _pages(entries)
            sent += len(entries)

    def fetch(self, signed: pb.Signed) -> Iterator[Part]:
        query = self._query(signed, "Fetch")
        held, item = self._held(query.study), query.item
        with held.lock:
            held.catch_up()
            state = held.state
            role = state.member(query.author).role
            if item in OPENING and state.phase != CONCLUDED and (item, role) != ("findings", CUSTODIAN):
                raise WrongPhase(
                    "The escrow opens only at the conclusion, and an abandoned study stays shut."
                )
            if item not in state.commitments:
                raise WrongPhase(f"The study has no item {quoted(item)} to give at this point.")
            if item != "edges":
                state.require_sight(query.author)
        return (Part(data=chunk) for chunk in held.chunks(item))

    def list_studies(self, signed: pb.Signed) -> Iterator[Summary]:
        author = self._query(signed, "ListStudies").author
        for study in self.home.store.studies_of(author):
            held = self._held(study)
            with held.lock:
                held.catch_up()
                state = held.state
                if author not in state.members:
                    continue
                summary = Summary(
                    study=study, title=state.plan.title, procedure=state.plan.procedure, phase=state.phase
                )
                summary.role, summary.registered = state.members[author].role, state.events[0].entry.time
            yield summary


def _require_fresh(time: int) -> None:
    if abs(time - now()) > FRESH_SECONDS * 10**6:
        raise Unauthenticated(
            f"The request's time is more than {FRESH_SECONDS} s from the service's. Check your clock."
        )


def _require_history(state: StudyState, seen: pb.Head) -> None:
    if not state.holds(seen):
        raise HistoryError(
            f"The service's log does not hold entry {seen.number} as you saw it: its history is shorter or "
            "different. Keep your receipts, and tell the custodian and the operator."
        )


def _pages(entries: list[pb.Signed]) -> Iterator[Page]:
    start = size = 0
    for at, signed in enumerate(entries):
        length = signed.ByteSize()
        if size and size + length > CHUNK_BYTES:
            yield Page(entries=entries[start:at])
            start, size = at, 0
        size += length
    if entries:
        yield Page(entries=entries[start:])
