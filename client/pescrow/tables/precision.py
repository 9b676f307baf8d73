"""The rounding cell of each value.

A cell that is too fine lets the digits of g give the hidden bit away, so doubt is settled here towards the
coarser cell. That can leave gaps between the cells, which `tiling` closes before values are masked.

Writers drop trailing zeros, so precision belongs to the column. A column rounded to D decimals or to S
significant digits shows its finest decimal place as D and its longest value as S. For each value the coarser
of the two is right, whichever way the column was rounded. That model is then held against each decade,
because writers also mix styles (0.0123 beside 1.2e-08), pad with zeros, and print a binary float's noise.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from pescrow.procedures.arrays import Array, Bools, Floats
from pescrow.tables.columns import as_text, sliced, to_numpy
from pescrow.text import counted

_LOWEST = -330  # a power of ten that is too small for a double
_POWERS = np.array([float(f"1e{power}") for power in range(_LOWEST, 309)])
_DOUBLE, _SINGLE = 15, 7  # the digits that are not noise
_LEVELS = _DOUBLE + 1  # how many zeros a value may have dropped
_PLAIN = -3  # below this decade writers turn to exponents, often with fewer digits
_SAMPLE = 4096  # rows that are enough to count distinct values in


@dataclass(frozen=True, eq=False)
class Cells:
    """The ends of each value's cell, and the precision in words."""

    lower: Floats
    upper: Floats
    description: str


def _ten(power: Array) -> Floats:
    return _POWERS.take(power - _LOWEST, mode="clip")


def _decades(size: Floats) -> Array:
    """The power of ten of the first digit."""
    guess = np.floor((np.frexp(size)[1] - 1) * math.log10(2)).astype(np.int16)
    decades: Array = guess + (size >= _ten(guess + 1))
    return decades


def _around(values: Floats, near: Floats, far: Floats, description: str) -> Cells:
    """From the ends of the cells of the values' sizes."""
    negative = values < 0
    if negative.any():
        near, far = np.where(negative, -far, near), np.where(negative, -near, far)
    return Cells(np.minimum(near, values, out=near), np.maximum(far, values, out=far), description)


def declared_cells(values: Floats, known: Bools, key: str, count: int) -> Cells:
    """For a plan that declares `count` "decimals" or "digits"."""
    size = np.abs(values)
    if key == "decimals":
        half = float(f"5e-{count + 1}")
        return _around(values, size - half, size + half, f"{counted(count, 'decimal')}, as declared")
    top = _decades(size)
    top[size == 0] = top[known & (size > 0)].min(initial=0)
    unit = top - count + 1
    near = size - _ten(unit - (size == _ten(top))) / 2
    return _around(values, near, size + _ten(unit) / 2, f"{counted(count, 'significant digit')}, as declared")


def inferred_cells(values: Floats, last: Array | None, known: Bools, *, capped: bool) -> Cells:
    """Only the `known` values speak for the column. `last` is where each one's text ends, if it had any.

    If the scale is `capped` at 1, a 1 was rounded up, and belongs to the decade below.
    """
    size = np.abs(values)
    speaking = known & (size > 0)
    zero_place = 0 if last is None else int(last[known & (size == 0) & (last > _LOWEST)].min(initial=0))
    near, far, description = np.zeros(len(size)), np.zeros(len(size)), "no digits to go by"
    if speaking.any():
        rows = slice(None) if speaking.all() else speaking
        column = _Digits.of(size[rows], None if last is None else last[rows], capped)
        near[rows], far[rows], smallest, description = _cells(column, zero_place)
        zero_place = smallest if column.padded else min(zero_place, smallest)
    zero = size == 0
    far[zero] = max(float(f"5e{zero_place - 1}"), 5e-324)
    if last is not None:
        far[zero & (last <= _LOWEST)] = 5e-324  # too small for a double, and not a rounded zero
    near[zero] = -far[zero]
    far[~known], near[~known] = size[~known], size[~known]
    return _around(values, near, far, description)


@dataclass(frozen=True, eq=False)
class _Digits:
    """Positive values, and the places of their first and last digits that mean something."""

    size: Floats
    top: Array
    last: Array
    binary: type[np.floating] | None  # the kind of float, if the values were not rounded to decimals at all
    padded: bool

    @classmethod
    def of(cls, size: Floats, written: Array | None, capped: bool) -> "_Digits":
        raw, size = size, sliced(_denoised, size)
        snapped, top = size != raw, sliced(_decades, size)
        last = sliced(_shown, size, top)
        longest, padded = int((top - last).max()) + 1, False
        binary: type[np.floating] | None = None
        if longest >= _DOUBLE - 1 and sliced(_is_longer, size, top).any():
            binary = np.float64
        if longest > _SINGLE and _are_singles(size, last):
            size = to_numpy(as_text(size.astype(np.float32)), np.float64)
            top = _decades(size)
            last, padded = _shown(size, top), True
            binary = np.float32 if (top - last).max() >= _SINGLE else None
        elif written is not None and not (padded := _is_padded(size, last > written)):
            last = np.where((top - written < _DOUBLE) & ~snapped, np.minimum(written, last), last)
        if capped:
            top[size == 1] = -1
        return cls(size, top, last, binary, padded)


def _denoised(size: Floats) -> Floats:
    """1 - 0.9501 is 0.04990000000000006: its noise is that of a number near 1, and reaches further up."""
    rounded = np.minimum(size, 1).round(9)
    return np.where((np.abs(size - rounded) < 3e-16) & (rounded > 0), rounded, size)


def _is_longer(size: Floats, top: Array) -> Bools:
    """Whether each value has more than fifteen digits, where an exact power of ten can tell."""
    shift = _DOUBLE - 1 - top
    # A double holds the powers of ten exactly up to the 22nd.
    scale = _ten(shift.clip(0, 22))
    longer: Bools = (np.rint(size * scale) / scale != size) & (shift >= 0) & (shift <= 22)
    return longer


def _shown(size: Floats, top: Array) -> Array:
    """The place of the last digit other than 0 among the first fifteen."""
    shift = _DOUBLE - 1 - top
    # The tiniest values are scaled in two steps, since one factor would overflow.
    scaled = size * _ten(np.minimum(shift, 300))
    if (tiny := shift > 300).any():
        scaled[tiny] *= _ten(shift[tiny] - 300)
    np.rint(scaled, out=scaled)
    digits, last = scaled.astype(np.int64), -shift
    # Four tries strip any number of trailing zeros up to fifteen.
    for zeros in (8, 4, 2, 1):
        shorter = digits // 10**zeros
        ends = shorter * 10**zeros == digits
        np.copyto(digits, shorter, where=ends)
        last += ends * np.int16(zeros)
    return last


def last_places(size: Floats) -> Array:
    """The power of ten of each positive value's last digit other than 0."""
    return _shown(size, _decades(size))


def _are_singles(size: Floats, last: Array) -> bool:
    """Whether these are 32-bit floats, widened or printed. Their cells are wider than their digits."""

    def fit(rows: slice) -> bool:
        slack = _ten(last[rows]) * 0.500001 + size[rows] * 1e-15
        return bool((np.abs(size[rows].astype(np.float32) - size[rows]) <= slack).all())

    # The bounds are the range of a 32-bit float. The first rows settle most columns cheaply.
    return size.max() < 1e38 and size.min() > 1e-45 and fit(slice(64)) and fit(slice(None))


def _is_padded(size: Floats, ends_in_zero: Bools) -> bool:
    """Whether rounded values were printed with more places than they have. One in ten should end in 0."""
    count = int(ends_in_zero.sum())
    if not _excess(count, len(size) - count, 1 / 9, 1e-6):
        return False
    # A few round values that repeat, such as 0.050 and 1.000, are no sign of padding.
    return len(set(size[ends_in_zero][:: count // _SAMPLE + 1].tolist())) >= 12


def _excess(count: int, others: int, odds: float, chance: float) -> bool:
    """Whether `count` to `others` is well above these `odds`, and by Chernoff rarer than `chance`."""
    if count <= 1.5 * odds * others:
        return False
    total, rate = count + others, odds / (1 + odds)
    surprise = count * math.log(count / total / rate)
    if others:
        surprise += others * math.log(others / total / (1 - rate))
    return surprise > -math.log(chance)


def _cells(column: _Digits, zero_place: int) -> tuple[Floats, Floats, int, str]:
    """The ends of the cells, the place of the smallest value's cell, and the precision in words."""
    size, top, last = column.size, column.top, column.last
    finest = min(int(last.min()), 0 if column.padded else zero_place)
    longest = min(max(int((top - last).max()) + 1, 1), _SINGLE if column.binary is np.float32 else _DOUBLE)
    lowest = int(top.min())
    decades = np.arange(lowest, int(top.max()) + 1)
    model = np.maximum(finest, decades - longest + 1)
    # Count the values by decade, and by how many places before the model's last they end.
    decade = (top - lowest).astype(np.intp)
    group = decade * _LEVELS + (last - model[decade]).clip(0, _LEVELS - 1)
    counts = np.bincount(group, minlength=len(decades) * _LEVELS).reshape(-1, _LEVELS)
    levels, mixed = _settle(counts, decades, model, longest, 1e-3)
    # A column that is known to mix styles needs less proof for each further decade.
    if mixed:
        levels = _settle(counts, decades, model, longest, 0.2)[0]
    units = np.minimum(model[:, None] + levels, decades[:, None])
    half = (_ten(units) / 2).ravel()[group]
    near, far = size - half, size + half

    # Just below a power of ten, significant digits reach one place further.
    rows = np.flatnonzero(size == _ten(decades)[decade])
    usual = np.where(counts.any(axis=1), units[np.arange(len(units)), counts.argmax(axis=1)], finest)
    unit, beneath = units.ravel()[group[rows]], np.append(finest, usual)[decade[rows]]
    near[rows] = size[rows] - _ten(unit - (beneath < unit)) / 2

    if column.binary is None:
        by_decimals = finest < 0 and counts[model == finest].sum() > len(size) / 2
        words = counted(-finest, "decimal") if by_decimals else counted(longest, "significant digit")
        coarser = levels > 0
    else:
        words = f"{np.finfo(column.binary).bits}-bit floats"
        coarser = levels > (2 if column.binary is np.float64 else 0)  # a double's last digits never reach g
        own = ~coarser.ravel()[group]
        for end, towards in ((near, 0), (far, np.inf)):
            np.copyto(end, sliced(partial(_halfway, column.binary(towards)), size), where=own)
    if others := int(counts[coarser].sum()):
        words += f", and fewer digits in {counted(others, 'value')}"
    return near, far, int(units.ravel()[group[size.argmin()]]), words


def _halfway(towards: np.floating, size: Floats) -> Floats:
    """Between each value and the next float of the kind of `towards`."""
    stored = size.astype(towards.dtype)
    ends: Floats = stored + (np.nextafter(stored, towards) - stored).astype(np.float64) / 2
    return ends


def _settle(counts: Array, decades: Array, model: Array, longest: int, chance: float) -> tuple[Array, bool]:
    """For each decade and number of dropped zeros, by how many places the cell is coarser than `model`.

    Each further zero should be ten times rarer. Where it is not, those values were rounded more coarsely.
    Also says whether much of some decade was, so that the column as a whole is of mixed styles.
    """
    levels = np.zeros_like(counts)
    mixed, attested, place_above = False, 0, None
    for at in np.flatnonzero(counts.any(axis=1))[::-1].tolist():
        row, decade, unit = counts[at].tolist(), int(decades[at]), int(model[at])
        present = [zeros for zeros, count in enumerate(row) if count]
        base, total = present[0], sum(row)
        # A sparse decade may have zeros in all its values by chance. The larger decades say what to expect.
        if place_above is None or decade >= -1 or (decade >= _PLAIN and attested >= 2):
            expected = 0
        else:
            expected = min(max(place_above - unit, 0), base) if decade >= _PLAIN else base
        level = expected if (base - expected) * total < 4 else base
        for zeros in present:
            # Widening a tenth of a decade by mistake leaves gaps that show, so one zero needs more proof.
            doubt = chance**2 if zeros == base + 1 else chance
            if zeros > base and _excess(row[zeros], row[base], 10.0 ** (base - zeros), doubt):
                base = level = zeros
                mixed |= row[zeros] >= max(total / 4, 5)
            levels[at, zeros] = level
        place_above = unit + int(levels[at, row.index(max(row))])
        attested += place_above == decade - longest + 1
    return levels, mixed
