"""The rounding cell of each value. A cell that is too fine lets the digits of g give the hidden bit away.

Writers drop trailing zeros, so precision belongs to the column. A column rounded to D decimals or to S
significant digits shows its finest decimal place as D and its longest value as S. For each value the coarser
of the two is right, whichever way the column was rounded.
"""

import math

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pescrow.procedures.arrays import Bools, Floats, Ints

_LOWEST = -330
_POWERS = np.array([float(f"1e{power}") for power in range(_LOWEST, 309)])
_UNLIKELY = 1e-4


def _ten(power: Ints) -> Floats:
    return _POWERS[np.clip(power - _LOWEST, 0, len(_POWERS) - 1)]


def cells(
    values: Floats, last: Ints, known: Bools, *, decimals: int | None = None, digits: int | None = None
) -> tuple[Floats, Floats]:
    """The lower and upper ends around `values`. Only the `known` ones speak for the column."""
    size = np.abs(values)
    top = np.searchsorted(_POWERS, size, "right") - 1 + _LOWEST  # the power of ten of the first digit
    zero = size == 0
    speaking = known & ~zero
    finest = int(last[known & (last > _LOWEST)].min(initial=0))
    binary, single = np.zeros(len(size), bool), False
    if decimals is not None:
        unit = below = np.full(len(size), -decimals)
    elif digits is not None:
        unit = np.where(zero, int(top[speaking].min(initial=0)), top) - digits + 1
        below = unit - 1
    else:
        longest = int((top - last + 1)[speaking].max(initial=1))
        single = longest >= 7 and _are_singles(values[speaking], longest)
        # A binary float's shortest form varies in length, so it counts for no more than always survives.
        sure = 6 if single else 15
        unit = np.maximum(finest, top - min(longest, sure) + 1)
        # Beyond this many dropped zeros, a column of this length would not have one such value.
        explained = last - unit <= math.log10(max(len(size), 1)) + 3
        settled = _settle(np.where(explained, unit, last), last, top, speaking & explained)
        if longest > sure:
            binary = speaking & (settled == unit)
        below = np.where(settled == unit, np.maximum(finest, unit - 1), settled - 1)
        unit = np.where(zero, finest, settled)
    # Just below a power of ten, significant digits reach one place further.
    inward = _ten(np.where(~zero & (size == _ten(top)), below, unit)) / 2
    near, far = size - inward, size + _ten(unit) / 2
    if binary.any():
        stored = size[binary].astype(np.float32 if single else np.float64)
        for end, towards in ((near, 0), (far, np.inf)):
            end[binary] = (stored.astype(np.float64) + np.nextafter(stored, stored.dtype.type(towards))) / 2
    far[zero & (last <= _LOWEST)] = 5e-324  # too small for a double, and not a rounded zero
    near, far = np.minimum(near, size), np.maximum(far, size)
    return np.where(values < 0, -far, near), np.where(values < 0, -near, far)


def _are_singles(values: Floats, longest: int) -> bool:
    """Whether these are 32-bit floats, widened or printed. Their cells are wider than their digits."""
    if np.abs(values).max() > 1e38:
        return False
    singles = values.astype(np.float32)
    if longest > 9:
        return bool((singles == values).all())
    printed = pc.cast(pc.cast(pa.array(singles), pa.string()), pa.float64())
    return longest > 7 and bool((np.asarray(printed) == values).all())


def _settle(unit: Ints, last: Ints, top: Ints, speaking: Bools) -> Ints:
    """Coarsen each decade in which far too few values use the last place that the column allows.

    Nine in ten should. Fewer do where a writer mixes styles, as in 0.0123 beside 1.23e-08.
    """
    settled = unit.copy()
    short = speaking & (last > unit)
    for decade in np.unique(top[short]):
        rows = np.flatnonzero(speaking & (top == decade))
        while len(rows) and _too_many(len(rest := rows[last[rows] > settled[rows]]), len(rows)):
            settled[rest] += 1
            rows = rest
    return settled


def _too_many(short: int, count: int) -> bool:
    """Whether `short` of `count` is implausible at a rate of one in ten, by Chernoff's bound."""
    share = short / count
    if share <= 0.25:
        return False
    divergence = share * math.log(share / 0.1) + (share < 1 and (1 - share) * math.log((1 - share) / 0.9))
    return count * divergence > -math.log(_UNLIKELY)
