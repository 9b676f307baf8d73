"""All that an analyst may know of a study's data before its conclusion."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pescrow.errors import IllegalSelection
from pescrow.escrow.frames import data_frame, numbered
from pescrow.escrow.plan import Plan
from pescrow.procedures.arrays import Array, Bools, Floats, Ints, Texts, frozen
from pescrow.procedures.masks import Mask
from pescrow.procedures.method import Counts, Interactive
from pescrow.procedures.texts import deferred, lazy_ids, packed_ids
from pescrow.text import quoted


@lazy_ids(read_only=True)
@dataclass(frozen=True, eq=False, repr=False)
class View:
    """All that an analyst may know of an interactive study at one moment.

    Each p-value P is split into a masked value g and a hidden bit. The bit says whether P is g itself (the
    rejection side) or the large value that is folded onto g (the mirror side). The rows are in a shuffled
    order, and a row's index is its position. The arrays are read-only.

    Attributes:
        plan: The study's plan.
        ids: The id of each row.
        g: The masked values, with the shape (n,), or (n, K) for K columns of p-values.
        masked: Whether each row is still masked, and so can still be rejected.
        p: The p-values, shaped like `g`, with NaN for a masked row.
        covariates: Each covariate by name, as numbers with NaN for missing or as text with "".
        coordinates: The place of each row, with the shape (n, d), or None.
        edges: The positions of parent and child for each edge of the graph, or None.
        shown: Anything else that the procedure releases for each row.
        counts: How many masked rows are on each side, if the procedure lets analysts know. Otherwise None.
        after: The log entry of the last selection that this view includes, or of the deposit.

    Example:
        A strategy is a function of the view. This one gives up the largest masked values first.

        >>> def largest_first(view):
        ...     masked = np.flatnonzero(view.masked)
        ...     return masked[np.argsort(-view.g[masked])]
        >>> result = pescrow.rehearse(plan, p_values, strategy=largest_first)
    """

    plan: Plan
    ids: Texts
    g: Floats
    masked: Bools
    p: Floats
    covariates: Mapping[str, Array]
    coordinates: Floats | None
    edges: Ints | None
    shown: Mapping[str, Array] = field(default_factory=dict)
    counts: Counts | None = None
    after: int = 0

    def __len__(self) -> int:
        return len(self.masked)

    def __repr__(self) -> str:
        return f"<View of {quoted(self.plan.title)}: {int(self.masked.sum()):,} of {len(self):,} masked>"

    def _repr_html_(self) -> str:
        from pescrow.workbench.notebook import view_html

        return view_html(self)

    def plot(
        self, kind: str | None = None, *, x: str | None = None, y: str | None = None, score: object = None
    ) -> Any:
        """Draw the view as a Plotly figure.

        Args:
            kind: "map", "graph", "pairs", "covariate" or "ranked". The default is the first that fits.
            x: The coordinate, covariate or p-value column along the horizontal axis.
            y: The same for the vertical axis.
            score: What colours the masked rows: a score's name, a function of the view, or a model.

        Raises:
            InvalidRequest: This view has no such plot or column.
        """
        from pescrow.workbench.notebook import plot

        return plot(self, kind, x, y, score)

    def to_pandas(self) -> Any:
        """A data frame indexed by position, so that the index of any part of it is a selection.

        Raises:
            SetupError: pandas is not installed.
        """
        columns = [("id", self.ids), *numbered("g", self.g), ("masked", self.masked), *numbered("p", self.p)]
        columns += [*self.shown.items(), *self.covariates.items()]
        if self.coordinates is not None:
            columns += zip(self.plan.data.coordinates, self.coordinates.T, strict=True)
        return data_frame(columns, "position")

    @property
    def method(self) -> Interactive:
        """The plan's procedure, with its settings."""
        assert isinstance(self.plan.method, Interactive)  # a sealed study has no view
        return self.plan.method

    @property
    def mask(self) -> Mask:
        """How p-values are folded onto g. `mask.mirror(g)` is the p-value behind g on the mirror side."""
        return self.method.mask

    @property
    def estimate(self) -> float | None:
        """The running estimate of the error rate, or None if the procedure keeps it from analysts."""
        if self.counts is None:
            return None
        return float(
            self.method.estimate(np.array([self.counts.mirror]), np.array([self.counts.rejection]))[0]
        )


class Board:
    """A view that is updated in place, so that a step costs the same however large the study is."""

    def __init__(self, start: View) -> None:
        self.start = start
        self.masked = start.masked.copy()
        self._p = start.p.copy()
        self._counts, self._after = start.counts, start.after

    def reveal(self, positions: Ints, values: Floats, counts: Counts | None, after: int) -> None:
        """Take in the values that the selection in entry `after` unmasked."""
        self.masked[positions] = False
        self._p[positions] = values.reshape(len(positions), *self._p.shape[1:])
        self._counts, self._after = counts, after

    def view(self) -> View:
        """A copy that later selections do not change."""
        masked, p = frozen(self.masked.copy()), frozen(self._p.copy())
        ids = deferred(packed_ids(self.start))
        return replace(self.start, ids=ids, masked=masked, p=p, counts=self._counts, after=self._after)


def check_selection(positions: Ints, masked: Bools) -> None:
    """Refuse an empty list, or one with an unknown, repeated or already unmasked entry."""
    if len(positions) == 1 and 0 <= (at := positions.item()) < len(masked) and masked.item(at):
        return  # a person's usual step, checked on both ends of every call
    if not len(positions):
        raise IllegalSelection("The selection is empty. Name at least one masked hypothesis.")
    if len(positions) > len(masked) / 1000 and _is_legal(positions, masked):
        return  # a long list, which is sorted only to name its fault
    ranked = np.sort(positions)
    if ranked[0] < 0 or ranked[-1] >= len(masked):
        stray = ranked[0] if ranked[0] < 0 else ranked[-1]
        fault = f"There is no position {stray}: they run from 0 to {len(masked) - 1}"
    elif len(ranked) > 1 and (twice := ranked[1:][ranked[1:] == ranked[:-1]]).size:
        fault = f"The hypothesis at position {twice[0]} is listed twice"
    elif not (still := masked[positions]).all():
        fault = f"The hypothesis at position {positions[np.argmin(still)]} is already unmasked"
    else:
        return
    raise IllegalSelection(f"{fault}. Nothing was unmasked; correct the list and send it again.")


def _is_legal(positions: Ints, masked: Bools) -> bool:
    if positions.min() < 0 or positions.max() >= len(masked):
        return False
    left = masked.copy()
    left[positions] = False
    return bool(np.count_nonzero(masked) - np.count_nonzero(left) == len(positions))


def as_positions(selection: object) -> Ints:
    """Whole numbers from a list, an array, any other iterable, or one number."""
    if type(selection) is int and 0 <= selection < 2**63:  # a person's usual step, which needs no inspection
        return np.array([selection], np.int64)
    try:
        lazy = hasattr(selection, "__iter__") and not hasattr(selection, "__array__")
        positions = np.atleast_1d(np.asarray(list(selection) if lazy else selection))  # type: ignore[call-overload]
    except (TypeError, ValueError):
        positions = np.array([None])
    if positions.dtype == bool:
        raise IllegalSelection(
            "A selection is an ordered list of positions, not booleans. Use np.flatnonzero."
        )
    if positions.ndim != 1 or (positions.size and positions.dtype.kind not in "iu"):
        raise IllegalSelection("A selection must be a flat list of whole-number positions.")
    return positions.astype(np.int64)
