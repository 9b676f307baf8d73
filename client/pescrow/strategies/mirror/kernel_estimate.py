"""Equation 14 of Deng, He and Zhang (2023): the chance that a masked row is on the rejection side,
as a Gaussian-weighted average over the rows unmasked so far."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from pescrow.procedures.arrays import Floats, Ints
from pescrow.procedures.masks import OPEN, REJECTION
from pescrow.procedures.view import View
from pescrow.strategies.mirror.rows import folded, sides

_FEW_PAIRS = 200_000  # below this, binning saves nothing
_MOST_PAIRS = 300_000_000  # above this, a sample of the unmasked rows stands for them all
_MOST_CELLS = 1_000_000
_LONGEST_AXIS = 2000
_CELLS_PER_BANDWIDTH = {1: 16, 2: 8, 3: 3}


class KernelEstimate:
    """Running sums for one study. Each unmasked row is added once, whoever unmasked it."""

    def __init__(self, view: View, bandwidth: float, exact: bool) -> None:
        self._g, self._exact = view.g, exact
        usable = view.masked.copy()
        shown = np.flatnonzero(~view.masked)
        usable[shown] = sides(view, shown) != OPEN
        self._rows = np.flatnonzero(usable)
        self._points = _in_bandwidths(folded(view, self._rows)) / bandwidth
        self._added = np.zeros(len(self._rows), bool)
        self._sums = np.zeros((len(self._rows), 2))

    def follows(self, view: View) -> bool:
        """Whether `view` is of the same study, and no earlier than the last one seen."""
        return view.g is self._g and not view.masked[self._rows[self._added]].any()

    def chance(self, view: View, rows: Ints) -> Floats:
        """The estimate for `rows`, which must hold every masked row."""
        new = np.flatnonzero(~view.masked[self._rows] & ~self._added)
        at = np.searchsorted(self._rows, rows)
        if len(new):
            weights = np.column_stack([sides(view, self._rows[new]) == REJECTION, np.ones(len(new))])
            add = _pairwise if self._exact else _approximate
            self._sums[at] += add(self._points[at], self._points[new], weights)
            self._added[new] = True
        # A row beyond the kernel's reach counts as a discovery, so that a batch does not sweep it away.
        rejection, total = (self._sums[at] + (1e-300 if self._exact else 1e-2)).T
        chance: Floats = rejection / total
        return chance


def _in_bandwidths(points: Floats) -> Floats:
    """Coordinates in which Silverman's bandwidth matrix is the identity. Flat directions are dropped."""
    n, k = points.shape
    centred = points - points.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred / max(n - 1, 1))
    spread = variances > max(variances[-1] * 1e-12, 1e-300)
    if not spread.any():
        return np.zeros((n, 1))
    scale = np.sqrt(variances[spread] * (4 / (n * (k + 2))) ** (2 / (k + 4)))
    scaled: Floats = centred @ (axes[:, spread] / scale)
    return scaled


def _pairwise(targets: Floats, sources: Floats, weights: Floats) -> Floats:
    # Two more columns make one matrix product give minus half of each squared distance.
    left = np.column_stack([targets, -0.5 * (targets**2).sum(axis=1), np.ones(len(targets))])
    right = np.vstack([sources.T, np.ones(len(sources)), -0.5 * (sources**2).sum(axis=1)])
    sums = np.empty((len(targets), 2))
    step = max(8, 100_000 // len(sources))
    for start in range(0, len(targets), step):
        exponent = left[start : start + step] @ right
        sums[start : start + step] = np.exp(exponent, out=exponent) @ weights
    return sums


def _approximate(targets: Floats, sources: Floats, weights: Floats) -> Floats:
    pairs = len(targets) * len(sources)
    if pairs > _FEW_PAIRS and (fineness := _CELLS_PER_BANDWIDTH.get(targets.shape[1])):
        places = np.vstack([targets, sources]).T.copy() * fineness
        places -= places.min(axis=1, keepdims=True)
        extent = places.max(axis=1).astype(np.int64) + 2
        if extent.max() <= _LONGEST_AXIS and extent.prod() <= min(_MOST_CELLS, pairs // 4):
            return _binned(places, tuple(extent), weights, fineness)
    stride = min(-(-pairs // _MOST_PAIRS), -(-len(sources) // 256))  # rows are shuffled, so this is a sample
    return stride * _pairwise(targets, sources[::stride], weights[::stride])


def _binned(places: Floats, shape: tuple[int, ...], weights: Floats, fineness: int) -> Floats:
    """`places` is (axes, rows) in cells: the targets, then one source for each row of `weights`.

    Binning is linear both ways, since the last rows to be ranked often lie within a single cell.
    """
    targets, sources = np.split(places, [-len(weights)], axis=1)
    grid = np.zeros((2, math.prod(shape)))
    for cells, share in _corners(sources, shape):
        grid += [np.bincount(cells, share * column, grid.shape[1]) for column in weights.T]
    smooth = grid.reshape(2, *shape)
    for length in shape:
        steps = np.arange(length)
        bell = np.exp(-0.5 * np.minimum(steps / fineness, 12) ** 2)  # the floor keeps subnormals away
        smooth = np.tensordot(smooth, bell[np.abs(steps[:, None] - steps)], axes=(1, 0))
    sums = np.zeros((2, targets.shape[1]))
    for cells, share in _corners(targets, shape):
        sums += smooth.reshape(2, -1).take(cells, axis=1) * share
    return sums.T


def _corners(places: Floats, shape: tuple[int, ...]) -> Iterator[tuple[Ints, Floats]]:
    """Each corner of the cell around each place, with its share of the place."""
    low = places.astype(np.int64)
    shares = (1 - (places - low), places - low)
    first = np.ravel_multi_index(tuple(low), shape)
    for corner in itertools.product((0, 1), repeat=len(shape)):
        share = np.prod([shares[side][axis] for axis, side in enumerate(corner)], axis=0)
        yield first + np.ravel_multi_index(corner, shape), share
