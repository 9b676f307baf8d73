"""Noticing p-values that are all multiples of 1/N, as those of a permutation test are.

Their digits claim a precision that they lack, and g would show which values went through the mirror.
"""

import math

import numpy as np

from pescrow.procedures.arrays import Bools, Floats, Ints

_MOST = 100_001  # every N is tried up to here, and beyond it those that people choose
_ROUND = np.unique(np.outer([10**4, 10**5, 10**6], np.arange(11, 101))[..., None] + np.array([0, 1]))
_FROM = 0.01  # smaller ones are often taken from a fitted tail
_FEWEST, _SAMPLE = 8, 2000  # the least distinct values that can show a lattice, and the most rows searched
_BATCH = 8000  # about how many pairs of a value and an N are tried at once
_CHANCE = 1e-6  # at most this share of continuous columns should fit some N
_NOISE = 1e-13  # what arithmetic on doubles may have moved a value by


def on_lattice(values: Floats, lower: Floats, upper: Floats, steps: int) -> Bools:
    """Whether the nearest multiple of 1/`steps` lies in each value's cell."""
    nearest = np.rint(values * steps) / steps
    return (lower - _NOISE <= nearest) & (nearest <= upper + _NOISE)


def find_steps(values: Floats, lower: Floats, upper: Floats, known: Bools) -> int | None:
    """The smallest N whose lattice is coarser than the cells, and fits far too well for chance."""
    speaking = known & (values >= _FROM) & (values < 1)
    rows = np.flatnonzero(speaking)
    rows = rows[:: len(rows) // _SAMPLE + 1]
    points, first = np.unique(values[rows].round(13), return_index=True)
    if len(points) < _FEWEST:
        return None
    slack = np.maximum(upper[rows] - values[rows], values[rows] - lower[rows])[first] + _NOISE
    # Once cells reach half a step to either side, every value fits, so a larger N cannot be told.
    most = int(0.45 / np.sort(slack)[len(slack) // 4])  # the even multiples may have been read coarser
    candidates = np.append(_candidates(points, slack, min(most, _MOST)), _ROUND[most >= _ROUND])
    # Multiples of the golden ratio give a fixed order that jumps about.
    order = np.argsort(np.arange(len(points)) * 0.618034 % 1)  # neighbours would rule out the same candidates
    while len(order) and len(candidates):
        batch, order = np.split(order, [_BATCH // len(candidates) + 1])
        scaled = points[batch, None] * candidates
        candidates = candidates[
            (np.abs(scaled - np.rint(scaled)) <= slack[batch, None] * candidates).all(axis=0)
        ]
    for steps in candidates[:8].tolist():
        # A step on the border of two cells fits both, so see how often the cells nearby would have fitted.
        nearby = points[:, None] + 2 * (slack[:, None] - _NOISE) * np.arange(1, 21)
        fitting = np.abs(nearby - np.rint(nearby * steps) / steps) <= slack[:, None]
        borders = fitting.mean(axis=1) * (slack > 0.05 / steps)
        # A continuous value fits with the chance 2 * steps * slack, and each N tried is another chance.
        surprise = -np.log(np.minimum(np.maximum(2 * steps * slack, borders), 1)).sum()
        if (
            surprise > math.log(min(most, _MOST) / _CHANCE)
            and on_lattice(values, lower, upper, steps)[speaking].all()
        ):
            return int(steps)
    return None


def _candidates(points: Floats, slack: Floats, most: int) -> Ints:
    """Each N up to `most` for which the closest two points could be a whole number of steps apart."""
    gaps, doubts = np.diff(points), slack[1:] + slack[:-1]
    at = np.where(gaps > doubts / 2, gaps + doubts, np.inf).argmin()
    wide, narrow = gaps[at] + doubts[at], gaps[at] - doubts[at]
    apart = np.arange(1, int(most * wide) + 1)
    starts = np.ceil(apart / wide).astype(np.int64)
    ends = np.minimum(apart / max(narrow, 1e-18), most).astype(np.int64) + 1
    ends[:-1] = np.minimum(ends[:-1], starts[1:])
    sizes = np.maximum(ends - starts, 0)
    found: Ints = np.repeat(starts - (sizes.cumsum() - sizes), sizes) + np.arange(sizes.sum())
    return found
