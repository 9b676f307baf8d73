"""The one core that the service, `rehearse` and the verifier all drive. It holds the hidden bits.

Invariants:
- Everything here is a function of the plan, the deposit, the seed and the selections.
- `preview` changes nothing, so that a step can be made durable before `commit` takes it.
- Before the conclusion only `view()` and a step's `values` and `released` counts may be shown.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pescrow.errors import DataError, WrongPhase
from pescrow.escrow.deposit import Deposit, Intervals
from pescrow.escrow.plan import Plan
from pescrow.escrow.result import Result
from pescrow.escrow.view import View, check_selection
from pescrow.procedures.arrays import Array, Floats, Ints, frozen, squeezed
from pescrow.procedures.masks import MIRROR, OPEN, REJECTION
from pescrow.procedures.method import Counts, Hypotheses, Interactive, Outcome, Sealed, Stop
from pescrow.procedures.randomness import Randomness
from pescrow.procedures.texts import PackedTexts, deferred, packed_ids


@dataclass(frozen=True, eq=False, repr=False)
class Step:
    """The part of a selection that applies."""

    positions: Ints
    values: Floats  # (len(positions), K)
    counts: Counts  # afterwards
    released: Counts | None  # the same, where the analyst may know them
    met: bool


def draw(cells: Intervals, randomness: Randomness) -> Floats:
    """One uniform point of each interval. The order of these operations is part of the log format."""
    points = randomness.uniform("draw", cells.lower.size).reshape(cells.lower.shape)
    points *= cells.upper - cells.lower
    points += cells.lower
    return np.minimum(points, cells.upper, out=points)


class _Escrow:
    """A deposit in the order of its positions."""

    order: Ints  # the deposit's row at each position
    points: Floats

    def __init__(self, plan: Plan, deposit: Deposit, randomness: Randomness) -> None:
        if plan.edges is not None and not deposit.has_ids:
            raise DataError("The plan has edges, so the data needs the ids that they name. Set id in [data].")
        self.plan, self.deposit, self.randomness = plan, deposit, randomness

    @cached_property
    def ids(self) -> PackedTexts:
        given = packed_ids(self.deposit)
        return PackedTexts.numbered(len(self.order)) if given is None else given.take(self.order)

    @cached_property
    def edges(self) -> Ints | None:
        return None if self.plan.edges is None else frozen(self.plan.edges.among(self.ids.strings))

    def _result(self, outcome: Outcome, counts: Counts | None) -> Result:
        deposit = self.deposit
        rows = deposit.rows[self.order]

        def spread(column: Array, at: Ints = rows) -> Array:
            blank = {"f": np.nan, "O": ""}.get(column.dtype.kind, 0)
            full = np.full((deposit.table_rows, *column.shape[1:]), blank, column.dtype)
            full[at] = column
            return full

        position, ids = spread(np.arange(1, len(rows) + 1)) - 1, packed_ids(deposit)
        if ids is None:
            ids = self.ids.take(position[deposit.rows])
        return Result(
            plan=self.plan,
            rejected=spread(outcome.rejected),
            ids=deferred(ids.spread(deposit.rows, deposit.table_rows)),
            recorded=squeezed(spread(deposit.intervals.recorded, deposit.rows)),
            bound=squeezed(spread(deposit.intervals.bound, deposit.rows)),
            p=squeezed(spread(self.points)),
            position=position,
            columns={name: spread(column) for name, column in outcome.columns.items()},
            details=outcome.details,
            counts=counts,
            deposit=deposit,
        )


class InteractiveEscrow(_Escrow):
    """The drawn p-values of an interactive study, with their hidden bits and what is unmasked so far."""

    def __init__(self, plan: Plan, method: Interactive, deposit: Deposit, randomness: Randomness) -> None:
        super().__init__(plan, deposit, randomness)
        self.method = method
        self.order = randomness.permutation("shuffle", deposit.shape[0])
        self.points = draw(deposit.intervals, randomness).take(self.order, axis=0)
        self.split = method.split(self.points)
        sides = self.split.sides
        self.masked = sides != OPEN
        self.rank = np.zeros(len(sides), np.int64)
        self.unmasked = 0
        self.counts = self.first_counts = Counts(
            int((sides == MIRROR).sum()), int((sides == REJECTION).sum())
        )
        self.met = bool(method.met(np.array([self.counts.mirror]), np.array([self.counts.rejection]))[0])

    def view(self) -> View:
        """The view as first released, before any selection."""
        deposit, masked = self.deposit, self.split.sides != OPEN
        return View(
            plan=self.plan,
            ids=deferred(self.ids),
            g=frozen(squeezed(self.split.g)),
            masked=frozen(masked),
            p=frozen(squeezed(np.where(masked[:, None], np.nan, self.points))),
            covariates={name: frozen(column[self.order]) for name, column in deposit.covariates.items()},
            coordinates=None if deposit.coordinates is None else frozen(deposit.coordinates[self.order]),
            edges=self.edges,
            shown={name: frozen(column) for name, column in self.split.shown.items()},
            counts=self.first_counts if self.method.releases_counts else None,
        )

    def preview(self, positions: Ints) -> Step:
        """What unmasking `positions` one by one would do, up to the first point where the rule is met."""
        if self.met:
            raise WrongPhase("The stopping rule is met, so nothing more can be unmasked.")
        check_selection(positions, self.masked)
        if len(positions) == 1:
            length, counts, met = self._walk_one(positions.item())
        else:
            length, counts, met = self._walk(positions)
        applied = positions[:length]
        released = counts if self.method.releases_counts else None
        return Step(applied, self.points.take(applied, axis=0), counts, released, met)

    def _walk(self, positions: Ints) -> tuple[int, Counts, bool]:
        """How many of `positions` apply, the counts after those, and whether they meet the rule."""
        mirrored = (self.split.sides[positions] == MIRROR).cumsum()
        mirror = self.counts.mirror - mirrored
        rejection = (
            np.arange(self.counts.rejection - 1, self.counts.rejection - 1 - len(positions), -1) + mirrored
        )
        met = self.method.met(mirror, rejection)
        first = int(met.argmax())
        last = first if met[first] else len(positions) - 1
        return last + 1, Counts(int(mirror[last]), int(rejection[last])), bool(met[last])

    def _walk_one(self, position: int) -> tuple[int, Counts, bool]:
        """The same for a person's usual step, for which plain integers are much quicker than arrays."""
        mirrored = int(self.split.sides.item(position) == MIRROR)
        mirror, rejection = self.counts.mirror - mirrored, self.counts.rejection - 1 + mirrored
        met = self.method.met(np.array([mirror]), np.array([rejection]))
        return 1, Counts(mirror, rejection), met.item()

    def commit(self, step: Step) -> None:
        self.masked[step.positions] = False
        self.rank[step.positions] = self._ranks(step)
        self.unmasked += len(step.positions)
        self.counts, self.met = step.counts, step.met

    def outcome(self, last: Step | None = None) -> Outcome:
        """The decision once the rule is met: now, or after the uncommitted step `last`."""
        if not (last or self).met:
            raise WrongPhase("The stopping rule is not met, so nothing can be rejected yet.")
        masked, rank = self.masked.copy(), self.rank.copy()
        if last is not None:
            masked[last.positions] = False
            rank[last.positions] = self._ranks(last)
        recorded = self.deposit.intervals.recorded.take(self.order, axis=0)
        stop = Stop(self.points, self.split.sides, masked, rank, (last or self).counts, recorded)
        return self.method.decide(stop, self.randomness)

    def result(self, outcome: Outcome) -> Result:
        return self._result(outcome, self.counts)

    def _ranks(self, step: Step) -> Ints:
        return np.arange(self.unmasked + 1, self.unmasked + 1 + len(step.positions))


class SealedEscrow(_Escrow):
    """Nothing is released beforehand, so nothing is drawn or shuffled."""

    def __init__(self, plan: Plan, method: Sealed, deposit: Deposit, randomness: Randomness) -> None:
        super().__init__(plan, deposit, randomness)
        self.method = method
        self.order = np.arange(deposit.shape[0])
        self.points = deposit.intervals.tested(plan)
        self.hypotheses = Hypotheses(self.points[:, 0], deferred(self.ids), self.edges, deposit.covariates)

    @cached_property
    def ids(self) -> PackedTexts:
        given = packed_ids(self.deposit)
        return PackedTexts.numbered(len(self.order)) if given is None else given.copy()

    def measure(self) -> Mapping[str, Floats]:
        return self.method.measure(self.hypotheses, self.randomness)

    def outcome(self, measured: Mapping[str, Floats]) -> Outcome:
        outcome = self.method.decide(self.hypotheses, measured)
        if self.plan.data.missing != "not-tested":
            return outcome
        # These rows hold the p-value 1, which no procedure that a plan with this setting may name rejects.
        marked = self.deposit.not_tested
        not_tested = np.zeros(len(self.order), bool) if marked is None else marked
        not_tested = not_tested | outcome.columns.get("not_tested", False)
        return replace(outcome, columns={**outcome.columns, "not_tested": not_tested})

    def result(self, outcome: Outcome) -> Result:
        return self._result(outcome, None)


Escrow = InteractiveEscrow | SealedEscrow


def hold(plan: Plan, deposit: Deposit, randomness: Randomness) -> Escrow:
    """Take a deposit that has passed `Deposit.check` into escrow."""
    if isinstance(plan.method, Interactive):
        return InteractiveEscrow(plan, plan.method, deposit, randomness)
    assert isinstance(plan.method, Sealed)
    return SealedEscrow(plan, plan.method, deposit, randomness)
