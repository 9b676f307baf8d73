"""Comparing p-values with thresholds: floats when the answer is plain, fractions when it is close.

A p-value means its shortest decimal text, and exactly on its threshold it rejects.
"""

from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from pescrow.errors import DataError, PlanError
from pescrow.procedures.arrays import Bools, Floats, Ints
from pescrow.procedures.settings import exact
from pescrow.text import quoted

# Wider than the verifier's tolerance, so a logged value nudged within it cannot dodge the exact comparison.
NEAR = 1e-8
# A computed value is not exact, so within this factor of its threshold it counts as on the threshold.
ROUNDING = 1 + Fraction(1, 10**12)

Number = float | str | Fraction


def decimal(p: float) -> Fraction:
    """The exact value of the shortest decimal text of `p`."""
    return Fraction(repr(float(p)))


def at_most(p: Floats, level: Fraction, times: Ints | int, over: Ints | int) -> Bools:
    """Exactly whether p <= level * times / over."""
    top, bottom = np.broadcast_to(times, p.shape), np.broadcast_to(over, p.shape)
    threshold = float(level) * top / bottom
    below: Bools = p <= threshold
    for i in np.flatnonzero(np.abs(p - threshold) <= NEAR * threshold).tolist():
        below[i] = decimal(p[i]) * int(bottom[i]) <= level * int(top[i])
    return below


def agreeing(adjusted: Floats, rejected: Bools, alpha: Fraction) -> Floats:
    """`adjusted`, moved where rounding would put it on the wrong side of alpha."""
    level = float(alpha)
    moved: Floats = np.clip(adjusted, np.nextafter(level, 1), 1)
    moved[rejected] = np.minimum(adjusted[rejected], level)
    return moved


def as_level(value: Number, name: str = "alpha") -> Fraction:
    """The exact value of a level, which must lie between 0 and 1."""
    level = exact(value, name)
    if not 0 < level < 1:
        raise PlanError(f"{name} must be above 0 and below 1, not {quoted(value)}.")
    return level


def as_p_values(p: ArrayLike) -> Floats:
    """The p-values as an array. Anything else is refused."""
    if np.ma.is_masked(p):
        raise DataError("A NumPy mask hides some p-values. Give the p-value of every hypothesis tested.")
    try:
        values = np.asarray(p, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise DataError("The p-values must be numbers.") from None
    if values.ndim != 1 or not values.size:
        raise DataError("Give the p-values as one list, with at least one in it.")
    if (wrong := np.flatnonzero(~((values >= 0) & (values <= 1)))).size:
        raise DataError(f"p[{wrong[0]}] is {values[wrong[0]]}. A p-value lies between 0 and 1.")
    return values
