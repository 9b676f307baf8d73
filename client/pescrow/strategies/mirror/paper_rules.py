"""Algorithm 2 of Deng, He and Zhang (2023), under each of its three partial orders."""

import numpy as np

from pescrow.errors import StrategyError
from pescrow.procedures.arrays import Ints
from pescrow.procedures.view import View
from pescrow.strategies.base import Chooser
from pescrow.strategies.mirror.kernel_estimate import KernelEstimate
from pescrow.strategies.mirror.product_order import ceiling
from pescrow.strategies.mirror.rows import batch_size, check_batch, folded, weakest_first, weakness


def max_norm() -> Chooser:
    """Shrink a cube: the row with the largest masked value goes first."""
    return lambda view: weakest_first(view, np.flatnonzero(view.masked))


def product(
    *, start: float = 0.4, bandwidth: float = 3.0, batch: int | None = None, exact: bool = False
) -> Chooser:
    """Of the rows that no other is weaker than in every study, unmask the likeliest mirror row first."""
    return _KernelRule(start, bandwidth, batch, exact, ordered=True)


def kernel(
    *, start: float = 0.4, bandwidth: float = 3.0, batch: int | None = None, exact: bool = False
) -> Chooser:
    """Unmask the likeliest mirror row first, by a kernel estimate and in no partial order."""
    return _KernelRule(start, bandwidth, batch, exact, ordered=False)


class _KernelRule:
    """`start` is the side of the first cube as a share of the rejection side. The rows outside it go
    first, and give the kernel something to learn from.

    `bandwidth` multiplies Silverman's rule on the masked values. That rule is made for a density; a
    slowly changing chance, read at the edge of the data, is estimated better with more smoothing.
    """

    def __init__(
        self, start: float, bandwidth: float, batch: int | None, exact: bool, *, ordered: bool
    ) -> None:
        check_batch(batch)
        if type(start) not in (int, float) or not 0 < start <= 1:
            raise StrategyError(f"The setting start must be above 0 and at most 1, not {start!r}.")
        if type(bandwidth) not in (int, float) or not 0.01 <= bandwidth <= 100:
            raise StrategyError(f"The setting bandwidth must be from 0.01 to 100, not {bandwidth!r}.")
        if not isinstance(exact, bool):
            raise StrategyError(f"The setting exact must be true or false, not {exact!r}.")
        self._start, self._batch, self._exact, self._ordered = start, batch, exact, ordered
        self._bandwidth = bandwidth
        self._estimate: KernelEstimate | None = None

    def __call__(self, view: View) -> Ints:
        rows = weakest_first(view, np.flatnonzero(view.masked))
        if self._ordered and view.g.ndim == 1:
            return rows  # one study is totally ordered, so the kernel has no say
        outside = folded(view, rows).max(axis=1) >= self._start * float(view.mask.a)
        if outside.any():
            return rows[np.flatnonzero(outside)]
        if self._estimate is None or not self._estimate.follows(view):
            self._estimate = KernelEstimate(view, self._bandwidth, self._exact)
        score = self._estimate.chance(view, rows)
        if self._ordered:
            score = ceiling(weakness(view, rows), score)
        return rows[np.argsort(score, kind="stable")[: batch_size(view, self._batch, pace=0.1)]]
