"""One study on a service, as one of its members sees it."""

import json
import secrets
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pescrow.audit.bundle import frame, write_bundle
from pescrow.checks.findings import Finding
from pescrow.errors import (
    IllegalSelection,
    InvalidRequest,
    Notice,
    PescrowError,
    RolledBack,
    ServiceUnavailable,
    SightNotRecorded,
    StaleSelection,
    WrongPhase,
)
from pescrow.escrow.deposit import Deposit
from pescrow.escrow.plan import Plan
from pescrow.escrow.result import Result
from pescrow.escrow.view import Board, View, as_positions, check_selection
from pescrow.files import PathLike
from pescrow.limits import LIMITS
from pescrow.outputs import BUNDLE, check_output
from pescrow.procedures.arrays import Floats, Ints, squeezed
from pescrow.record import items
from pescrow.record.events import Event, counts_of
from pescrow.record.hashing import digest
from pescrow.record.replay import full_plan, replay
from pescrow.record.rules import admit
from pescrow.record.state import ABANDONED, CONCLUDED, OPEN
from pescrow.record.status import Status, status_of
from pescrow.sdk.journal import Journal
from pescrow.sdk.membership import Membership
from pescrow.sdk.plans import fill_plan
from pescrow.sdk.sources import look_number, read_source
from pescrow.strategies.base import Chooser, Progress, Strategy, play
from pescrow.strategies.registry import resolve
from pescrow.tables import Reading
from pescrow.text import as_unicode, quoted
from pescrow.v1 import log_pb2 as pb
from pescrow.wire import now


@dataclass(frozen=True, eq=False)
class Unmasked:
    """The hypotheses that a selection unmasked.

    Attributes:
        positions: The hypotheses that were unmasked. The list ends early if the stopping rule was met.
        p: Their p-values, with one column for each of the study's.
        concluded: Whether the stopping rule was met, so that the study has a result.
    """

    positions: Ints
    p: Floats
    concluded: bool


class Study(Membership):
    """One study on a service. Get one from `Client.register` or `Client.study`.

    A custodian registers the plan, invites the members and deposits the data. A sealed plan concludes at
    the deposit. Under an interactive plan, analysts then look at the masked values with `view`, and give up
    hypotheses with `unmask` or `run` until the stopping rule is met. Any member can then get the `result`
    and `export` a bundle, which a third party checks with `pescrow.verify`.

    Every entry that the service sends is checked. Use a `Study` from one thread at a time.

    Besides the errors that each method lists, any call can raise `NotAllowed` if your role does not permit
    it, `ServiceUnavailable` if the service stays out of reach, and `HistoryError` if the service shows a log
    that contradicts an earlier receipt.

    Example:
        >>> study = custodian.register(plan)
        >>> _ = study.invite(analyst.identity.person, "analyst")
        >>> _ = study.deposit(p_values)
        >>> mine = analyst.study(study.id)
        >>> view = mine.view()
        >>> mine.unmask([view.g.argmax()], reason="the weakest evidence").concluded
        False
        >>> mine.run("auto").phase
        'concluded'
        >>> bool(mine.result().rejected.any())
        True
        >>> bundle = mine.export("bundle.zip")
    """

    def __init__(self, journal: Journal, authority: PathLike | None = None) -> None:
        super().__init__(journal, authority)
        self._plan: tuple[int, Plan] | None = None  # with the entry that logged it
        self._board: Board | None = None
        self._drawn = 0  # entries that the board includes
        self._seen: int | None = None  # the last selection that the caller has been shown
        self._uploads: dict[str, bytes] = {}  # items that this handle uploaded, and need not download

    def __repr__(self) -> str:
        return f"<Study {self.id} {quoted(self._state.plan.title)}: {self._state.phase}>"

    def _repr_html_(self) -> str:
        """Makes no call, so that showing a study logs no first sight."""
        from pescrow.workbench.notebook import study_html

        return study_html(self._status())

    def _sync_unhalted(self) -> None:
        self._journal.sync()
        if self._journal.halted:
            raise RolledBack(self._journal.halted)

    def _status(self) -> Status:
        return status_of(self._state, self._journal.halted, now())

    @property
    def id(self) -> str:
        """The study's id: 32 hex digits, which other members pass to `Client.study`."""
        return self._state.id

    @property
    def plan(self) -> Plan:
        """The plan as this object last saw it, with every default filled in and with its graph if any."""
        state = self._state
        if self._plan is None or self._plan[0] != state.plan_event.number:
            edges = self._journal.fetch(state.edges_item) if state.edges_item else None
            self._plan = state.plan_event.number, full_plan(state, edges)
        return self._plan[1]

    def status(self) -> Status:
        """Where the study stands now: its phase, members and counts."""
        self._journal.sync()
        return self._status()

    def log(self) -> list[Event]:
        """Every entry of the study's log so far, oldest first."""
        self._journal.sync()
        return list(self._state.events)

    def follow(self, after: int = 0, *, endless: bool = False) -> Iterator[Event]:
        """Yield the entries of the log as they are added, and wait for more.

        Args:
            after: Begin after the entry with this number. Entries count from 1.
            endless: Go on after the study has concluded or been abandoned, for notes and sign-offs.
        """
        events = self._state.events
        while True:
            self._journal.sync()
            batches = self._journal.follow()
            with suppress(ServiceUnavailable, SightNotRecorded):  # the next sync mends either, or raises
                while True:
                    while after < len(events):
                        after += 1
                        yield events[after - 1]
                    if self._state.phase in (CONCLUDED, ABANDONED) and not endless:
                        return
                    if next(batches, "ended") == "ended":
                        break

    def amend(self, plan: Plan | PathLike, reason: str, *, documents: Iterable[PathLike] = ()) -> Event:
        """Replace the plan, before the first deposit. Only the custodian may. Earlier approvals lapse.

        Args:
            plan: The whole new plan, or its TOML file.
            reason: Your reason. It goes into the log, where every member can read it.
            documents: Files to log by name and SHA-256. Each is added, or replaces the one of its name.

        Returns:
            The logged entry.

        Raises:
            PlanError: The plan is not valid.
            WrongPhase: The study has data, so its plan is final.
        """
        amend = pb.Amend(reason=as_unicode(reason))
        edges = fill_plan(amend, plan, documents)
        return self._journal.submit(pb.Command(amend=amend), edges)

    def approve(self, *, version: int | None = None) -> Event:
        """Sign your approval of the plan, its documents, and who is depositor and committee.

        Any member but the custodian may. A change to any of those before the first deposit cancels it.

        Args:
            version: The `Status.version` that you have read. The default is the last that this object saw,
                so that you never approve a change which was made behind your back.

        Returns:
            The logged entry.

        Raises:
            WrongPhase: That version is no longer the current one, or the study has its data.
            InvalidRequest: You have approved this version before.
        """
        state = self._state
        number = state.version.number if version is None else version
        head = state.events[number - 1].head if 0 < number <= len(state.events) else pb.Head()
        approve = pb.Approve(name=self._my_name(), meaning="approved", version=head)
        event = self._journal.submit(pb.Command(approve=approve))
        for each in state.awaited(now()):
            notice = (
                f"This approval will lapse when {quoted(each.name)} joins as {each.role}. Approve again then."
            )
            warnings.warn(notice, Notice, stacklevel=2)
        return event

    def recommend(self, decision: str, reason: str) -> Event:
        """Say what is to follow the latest look that this object has seen.

        The committee recommends. In a trial without one, the custodian may recommend to stop.

        Args:
            decision: "continue" keeps the look closed. "release" opens the looks so far to every member, and
                after the last look concludes the study. "stop" opens them and concludes it.
            reason: Why. Every member can read it, so with "continue" it must say nothing of the results.

        Returns:
            The logged entry.

        Raises:
            WrongPhase: No look awaits this recommendation, or a newer look has been deposited.
        """
        recommend = pb.Recommend(
            decision=as_unicode(decision), reason=as_unicode(reason), look=len(self._state.deposits)
        )
        return self._journal.submit(pb.Command(recommend=recommend))

    def note(self, text: str) -> Event:
        """Add a note to the log, where every member and every certifier can read it.

        Args:
            text: The note, of at most 16 KiB.

        Returns:
            The logged entry.

        Raises:
            InvalidRequest: The text is empty.
            LimitExceeded: The text is too long.
        """
        return self._journal.submit(pb.Command(note=pb.Note(text=as_unicode(text))))

    def abandon(self, reason: str) -> Event:
        """End the study permanently, without a result. Only the custodian may. The hidden values stay hidden.

        Args:
            reason: Your reason. It goes into the log, where every member can read it.

        Returns:
            The logged entry.

        Raises:
            WrongPhase: The study has already ended.
        """
        return self._journal.submit(pb.Command(abandon=pb.Abandon(reason=as_unicode(reason))))

    def deposit(
        self,
        data: Any,
        *,
        ids: ArrayLike | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
        coordinates: ArrayLike | None = None,
        look: int | None = None,
        information: ArrayLike | None = None,
        review: Callable[[Reading], None] | None = None,
    ) -> list[Finding]:
        """Put the p-values into escrow. This cannot be undone, so try the file with `pescrow check` first.

        Only the columns that the plan names leave this process.

        Args:
            data: A file's path, a data frame, a dictionary of columns, or an array of p-values with the
                shape (n,) or (n, K).
            ids: With an array, the id of each row. Without them, ids are made up.
            covariates: With an array, the values of each covariate that the plan names.
            coordinates: With an array, the place of each row, with the shape (n, d).
            look: Which look of a trial these data are, from 1. A plan with interim analyses needs it.
            information: With an array, the information that each row has at this look, such as its events.
            review: Called with the data as they were read, before anything is sent. If it raises an error,
                nothing is deposited.

        Returns:
            What the checks at deposit found. Each finding is also given as a `Notice`.

        Raises:
            DataError: The data cannot be read, or do not fit the plan.
            DepositRefused: A check found that the data would void the guarantee. Nothing was stored.
            WrongPhase: The study has these data already, or waits for something else, such as an approval.
        """
        side = {"ids": ids, "covariates": covariates, "coordinates": coordinates, "information": information}
        self._journal.sync()  # the plan may have been amended
        number = look_number(self.plan, look)
        return self._deposit(
            lambda: read_source(self.plan, data, look=number, **side),
            number,
            lambda _: secrets.token_bytes(items.SALT_BYTES),
            review,
        )

    def _deposit(
        self,
        read: Callable[[], Reading],
        look: int,
        salt_for: Callable[[Deposit], bytes],
        review: Callable[[Reading], None] | None = None,
        *,
        keep: bool = False,
    ) -> list[Finding]:
        """The data are read here, so that their memory is free again before the upload.

        With `keep`, the upload stays in memory for an export that is soon to follow.
        """
        reading = read()
        for notice in (*reading.notices, *self.plan.method.notices(reading.deposit.shape[0])):
            warnings.warn(notice, Notice, stacklevel=3)
        if review is not None:
            me, state = self._journal.transport.identity.person.key, self._state
            # Nobody is asked to review a deposit that the service would refuse whatever its data.
            admit(state, pb.Command(author=me, time=now(), seen=state.head, deposit=pb.Deposit(look=look)))
            review(reading)
        packed = items.pack_deposit(reading.deposit, salt_for(reading.deposit))
        del reading
        deposit = pb.Deposit(commitment=digest("deposit", packed), look=look)
        self._journal.submit(pb.Command(deposit=deposit), packed)
        if keep:
            self._uploads[items.item_name("deposit", look)] = packed
        findings = items.unpack_findings(self._journal.fetch(items.item_name("findings", look)))
        for finding in findings:
            warnings.warn(f"Check '{finding.check}': {finding.message}", Notice, stacklevel=3)
        return findings

    def view(self) -> View:
        """All that the analysts may know now. The log records each member's first view.

        Raises:
            WrongPhase: There are no data yet, or the plan is sealed and so shows nothing before its result.
        """
        self._journal.sync()
        view = self._current().view()
        self._seen = view.after
        return view

    def _current(self) -> Board:
        """The board, level with the entries in hand."""
        state = self._state
        if self._board is None:
            self._journal.sync()
            if state.deposit is None or not self.plan.interactive:
                why = "no data has been deposited" if self.plan.interactive else "its plan is sealed"
                raise WrongPhase(f"The study has no masked values to show: {why}.")
            counts, number = counts_of(state.deposit.entry.deposited), state.deposit.number
            self._board = Board(items.unpack_view(self._journal.fetch("view"), self.plan, counts, number))
            self._journal.sync()
        for event in state.events[self._drawn :]:
            if event.action == "select":
                self._board.reveal(*state.revealed(event), counts_of(event.entry.selected), event.number)
        self._drawn = len(state.events)
        return self._board

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self._current().start.ids.tolist())}

    def unmask(
        self,
        positions: ArrayLike | None = None,
        *,
        ids: Iterable[str] | None = None,
        reason: str = "",
        view: View | None = None,
    ) -> Unmasked:
        """Give up hypotheses, and see their p-values. A hypothesis that is unmasked can never be rejected.

        They are unmasked one by one in the given order, up to the point where the stopping rule is met.

        Args:
            positions: The hypotheses, as indices into the view's arrays.
            ids: The hypotheses by id, in place of `positions`.
            reason: Your reason. It goes into the log, where every member can read it.
            view: The view that you chose from. The default is the last one that this object showed.

        Returns:
            The hypotheses that were unmasked, with their p-values.

        Raises:
            IllegalSelection: The list is empty, or has an unknown, repeated or already unmasked entry.
            StaleSelection: Another analyst has selected since `view`. Look again and choose again.
            WrongPhase: The study is not open.
        """
        if (positions is None) == (ids is None):
            raise InvalidRequest("Give either positions or ids=, and not both.")
        if ids is not None:
            try:
                positions = [self._positions[str(name)] for name in ([ids] if isinstance(ids, str) else ids)]
            except KeyError as error:
                raise IllegalSelection(
                    f"There is no id {quoted(error.args[0])}. Nothing was unmasked."
                ) from None
        after = self._seen if view is None else view.after
        return self._select(
            as_positions(positions), after, pb.Select(strategy="manual", reason=as_unicode(reason))
        )

    def _select(self, positions: Ints, after: int | None, select: pb.Select) -> Unmasked:
        board, state = self._current(), self._state
        select.after = state.last_selection if after is None else after
        most = LIMITS.selection_values // state.columns
        if select.after == state.last_selection and state.phase == OPEN:
            check_selection(positions, board.masked)  # whole, before any part of a long list is sent
        elif (positions >> 32).any():
            check_selection(positions, board.masked)  # packed, it would wrap round to another position
        parts: list[Floats] = []
        for at in range(0, max(len(positions), 1), most):
            select.positions = positions[at : at + most].astype("<u4").tobytes()
            try:
                event = self._journal.submit(pb.Command(select=select))
            except (StaleSelection, WrongPhase):
                self._journal.sync()
                self._seen = state.last_selection
                if parts:
                    break  # overtaken midway: report the part that landed
                raise
            except PescrowError as error:
                if parts:
                    raise type(error)(
                        f"The first {at:,} of the list were unmasked, and then: {error}"
                    ) from None
                raise
            parts.append(state.revealed(event)[1])
            select.after = self._seen = event.number
            if state.phase != OPEN:
                break
        values = np.concatenate(parts) if len(parts) > 1 else parts[0].copy()
        return Unmasked(positions[: len(values)], squeezed(values), state.phase == CONCLUDED)

    def run(
        self,
        strategy: str | Strategy | Chooser = "auto",
        *,
        settings: Mapping[str, object] | None = None,
        share: float = 1.0,
        reason: str = "",
        progress: Progress | None = None,
    ) -> Status:
        """Let a strategy choose what to unmask, until the study concludes.

        If another analyst selects meanwhile, the strategy chooses again from the new view.

        Args:
            strategy: A built-in name, "module:function", or a function that takes a view and returns
                positions.
            settings: The strategy's settings, by name.
            share: Pause after unmasking this share of what is masked now.
            reason: Your reason. It goes into the log, where every member can read it.
            progress: Called with the numbers of hypotheses done and in all.

        Returns:
            Where the study stands afterwards.

        Raises:
            StrategyError: The strategy cannot be found, fails, or returns something other than positions.
            WrongPhase: The study has no data yet, or was abandoned.
        """
        self._sync_unhalted()
        if self._state.phase == ABANDONED:
            raise WrongPhase("The study was abandoned, so there is nothing to analyse.")
        if self._state.phase != CONCLUDED:
            if self._state.deposit is None:
                raise WrongPhase(
                    "The study has no data to analyse. Its depositor or custodian has to deposit first."
                )
            if not self.plan.interactive:
                waiting = self._status().waiting_for
                raise WrongPhase(
                    f"The plan is sealed, so there is nothing to analyse. It waits for {waiting}."
                )
            chosen = resolve(strategy, self.plan, **(settings or {}))
            play(chosen, _Analyst(self, as_unicode(reason)), share, progress)
        return self._status()

    def result(self) -> Result:
        """The result, as far as you may see it. It is recomputed here, and compared with the log.

        In a trial with looks it is the result after the last look that is open to you. The depositor and the
        committee see closed looks too. It then has a row for each id of the plan, in the plan's order.

        Raises:
            WrongPhase: No result is open to you yet.
            CheckFailed: The log does not follow from the data.
        """
        self._sync_unhalted()
        state, me = self._state, self._journal.transport.identity.person.key
        if state.plan.staged and state.deposits:
            if not state.may_read(me, items.item_name("result", 1)):
                raise WrongPhase("The study has no result for you: its committee has released no look.")
        elif state.phase != CONCLUDED:
            raise WrongPhase(f"The study has no result: it is {state.phase}, not concluded.")
        names = [name for name in state.commitments if name != "view" and state.may_read(me, name)]
        return replay(state, self._items(names))[0]

    def sign_off(self, meaning: str) -> Event:
        """Sign the result with your name and the time. It is replayed here first.

        Args:
            meaning: What your signature means: "authored", "reviewed" or "approved".

        Returns:
            The logged entry.

        Raises:
            InvalidRequest: The meaning is unknown, or you have signed with it before.
            WrongPhase: The study has not concluded.
        """
        self.result()
        if (conclusion := self._state.conclusion) is None:
            raise WrongPhase("Only a final result can be signed off, and the study has not concluded.")
        result_hash = conclusion.entry.concluded.result_hash
        sign_off = pb.SignOff(name=self._my_name(), meaning=as_unicode(meaning), result_hash=result_hash)
        return self._journal.submit(pb.Command(sign_off=sign_off))

    def _my_name(self) -> str:
        """The name that the custodian gave this member."""
        return self._state.member(self._journal.transport.identity.person.key).person.name

    def export(self, path: PathLike, *, force: bool = False) -> Path:
        """Write the bundle: the log, with the data and results that are open to every member.

        Args:
            path: Where to write.
            force: Replace a file at that path even if it is not a bundle. A key is never replaced.

        Returns:
            The path, for `pescrow.verify`.

        Raises:
            SetupError: The file cannot be written, or writing it would destroy another.
        """
        check_output(path, BUNDLE, force=force)  # first, since an export can log a first sight
        write_bundle(Path(path), self._bundle(), force=force)
        return Path(path)

    def _bundle(self) -> dict[str, bytes | bytearray]:
        end = self._journal.sync(anchored=True)
        log = frame([event.signed for event in self._state.events])
        members = {"log": log, "seal": frame([end.seal]), "ledger": end.anchors}
        return {**members, **self._items(self._state.bundled)}

    def _items(self, names: Iterable[str]) -> dict[str, bytes | bytearray]:
        return {name: self._uploads.pop(name, b"") or self._journal.fetch(name) for name in names}


@dataclass(frozen=True)
class _Analyst:
    study: Study
    reason: str

    def next_view(self) -> View | None:
        return None if self.study._state.phase == CONCLUDED else self.study._current().view()

    def select(self, positions: Ints, view: View, strategy: Strategy) -> int:
        settings = json.dumps(dict(strategy.settings), default=str)
        select = pb.Select(strategy=strategy.name, settings=settings, reason=self.reason, own=strategy.own)
        try:
            return len(self.study._select(positions, view.after, select).positions)
        except WrongPhase:
            if self.study._state.phase != CONCLUDED:
                raise
            return 0  # another analyst concluded it first
