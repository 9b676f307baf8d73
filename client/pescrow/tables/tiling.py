"""Making the inferred cells of a column of p-values fit together, where they will be masked.

A point drawn from a null row's cell must be no denser on the rejection side than on the mirror side. So it is
not enough that each cell is wide enough. A cell that is too wide leaves a gap, and an analyst can use a gap
on the mirror side just as well as a heap on the rejection side.

Where a column could have come about in several ways, the cells are chosen to be safe for all of them.
"""

import math

import numpy as np

from pescrow.procedures.arrays import Array, Bools, Floats
from pescrow.tables.precision import Cells, last_places
from pescrow.text import counted

_NEGLIGIBLE = 0.005  # a flaw in the cells is left alone if it is expected to touch fewer rows than this
_MOST_DECIMALS = 6  # a finer grid is lost in the 24 bits of g
_MANY_ZEROS = 10  # enough to show that the writer left zeros as they were
_SAMPLE = 20_000  # rows from which to judge a long column
_CHANCE = 1e-3  # an excess of short values that is rarer than this shows a coarser source
_NEIGHBOURS = 5  # rows beside a floor or a cap whose cells show the precision there
_EPSILON = float(np.finfo(np.float64).eps)


def _are_multiples(values: Floats, decimals: int) -> Bools:
    multiples: Bools = np.abs(values - values.round(decimals)) <= 2e-7 * values * 10.0**-decimals + 3e-16
    return multiples


def usual_width(cells: Cells, values: Floats, known: Bools) -> float:
    """The width of most cells from 0.1 up to 1, or NaN if there are none."""
    rows = np.flatnonzero(known & (values >= 0.1) & (values < 1))
    rows = rows[:: len(rows) // _SAMPLE + 1]
    return float(np.median(cells.upper[rows] - cells.lower[rows])) if len(rows) else math.nan


def with_narrow_one(cells: Cells, values: Floats, known: Bools) -> Cells:
    """A 1 among longer values reaches at most halfway to the next value.

    It has no decimals because a statistic was 0 or a formula was cut at 1. It was not rounded up from 0.95.
    """
    ones = known & (values == 1)
    if not ones.any() or math.isnan(width := usual_width(cells, values, known)):
        return cells
    reach = max(width, 1 - values[known & ~ones].max()) / 2
    return Cells(
        np.where(ones, np.maximum(cells.lower, 1 - reach), cells.lower), cells.upper, cells.description
    )


def with_shared_first_cell(cells: Cells, values: Floats, known: Bools, step: float, end: float) -> Cells:
    """On a grid, 0 and the first `step` share the cell [0, `end`], unless zeros are common.

    People replace a 0 by the first step, and only many zeros show that they did not. Going by a single zero
    would make one row's cell depend on another row's value, which heaps up the draws near 0.
    """
    first = known & (values < 1.5 * step)
    zeros = first & (values == 0)
    if zeros.sum() >= _MANY_ZEROS or (first & ~zeros & (values < 0.9 * step)).any():
        return cells
    return Cells(np.where(first, 0, cells.lower), np.where(first, end, cells.upper), cells.description)


def on_decimal_grid(cells: Cells, values: Floats, known: Bools, *, censored_below: bool) -> Cells | None:
    """With a fixed number of decimals, each value stands for the step above it, and 1 for the last step.

    Three decimals may be rounded, cut off, or a share of 1,000 permutations. Rounding gives 0 and 1 half the
    probability of the other values, and a share gives them as much, so cells centred on the values are wrong
    for a share. With these cells, the density of the draws never falls, whichever it was.
    """
    width = usual_width(cells, values, known)
    decimals = round(-math.log10(width)) if width > 0 else 0
    step = 10.0**-decimals
    if (
        not 1 <= decimals <= _MOST_DECIMALS
        or abs(width / step - 1) > 0.01
        or known.sum() * step < _NEGLIGIBLE
    ):
        return None
    widths = cells.upper - cells.lower
    fits = known & _are_multiples(values, decimals) & (widths > 0.4 * step)
    finer = known & ~fits  # such as 1.2e-08, where the decimals would have shown 0
    if values[finer].max(initial=0) > step:
        return None
    rows = fits & ((widths < 1.5 * step) | (values == 1))
    start = np.minimum(np.rint(values * 10**decimals), 10**decimals - 1)
    lower = np.where(rows, np.minimum(start / 10**decimals, values), cells.lower)
    upper = np.where(rows, (start + 1) / 10**decimals, cells.upper)
    cells = Cells(lower, upper, f"{cells.description}, each read as the step above it")
    if censored_below or finer.any():
        return cells
    return with_shared_first_cell(cells, values, known, step, 2 * step)


def at_coarser_precision(cells: Cells, values: Floats, known: Bools, boundary: float) -> Cells | None:
    """If some rows were rounded to fewer decimals than the rest, every row takes the coarser cell it lies in.

    Widening only the short values would leave gaps, since some of them are short by chance. Values too small
    for the coarser decimals keep as many significant digits, so that the strongest rows stay in order.
    `boundary` is where the rejection side ends.
    """
    rows = np.flatnonzero(known & (values >= 0.1) & (values < 1))
    rows, widths = rows[:: len(rows) // _SAMPLE + 1], cells.upper - cells.lower
    # The shortest form of a 32-bit float may have more decimals than its spacing, which is widest above 0.5.
    finest = widths[rows][values[rows] > 0.5].min(initial=0.1)
    found = _mixed_decimals(values[rows], int(0.01 - math.log10(max(finest, 1e-15))))
    if found is None:
        return None
    coarse, fine = found
    step = 10.0**-coarse
    small = (values > 0) & (values < step / 2)
    # One place finer, too many of the zeros are fine ones for them to be widened alone.
    if fine == coarse + 1 and _are_multiples(values[known & small], fine).all():
        small[:] = False
    decade = 10.0 ** np.floor(np.log10(np.where(small, np.maximum(values, 1e-290), 1)))
    unit = np.where(small, decade * 10.0 ** (1 - coarse), step)
    centre = np.floor(values / unit + 0.5 + 1e-9) * unit
    lower = np.maximum(centre - unit / 2, np.where(small, decade, 0))
    upper = np.minimum(centre + unit / 2, np.where(small, 10 * decade, 1))
    changed = known & (unit > 1.5 * widths)
    words = f"{counted(coarse, 'decimal')}, since some rows have no more"
    if known.sum() * boundary * 10.0 ** (coarse - fine) < _NEGLIGIBLE:
        changed &= _are_multiples(values, coarse) & ~small
        words = cells.description
    return Cells(
        np.where(changed, np.minimum(lower, values), cells.lower),
        np.where(changed, np.maximum(upper, values), cells.upper),
        words,
    )


def _mixed_decimals(values: Floats, most: int) -> tuple[int, int] | None:
    """The decimals of the coarsest and of the finest rows, if more values end early than chance explains."""
    short = {decimals: _are_multiples(values, decimals) for decimals in range(1, _MOST_DECIMALS + 1)}
    fine = next((decimals for decimals, rows in short.items() if rows.all()), most)
    coarse, among = fine, len(values)
    for decimals in range(min(fine - 1, _MOST_DECIMALS), 0, -1):
        # A value next to 0 or 1 can pass for a multiple of a coarse step, and not of a finer one.
        count, share = min(int(short[decimals].sum()), among), 10.0 ** (decimals - coarse)
        if count >= 3 and count > 1.1 * share * among and _binomial_tail(count, among, share) < _CHANCE:
            coarse, among = decimals, count
    # The values of a discrete test can be short too, but they repeat. Wider cells would only hide that.
    if coarse == fine or not _are_spread(values[short[coarse]], coarse):
        return None
    return (coarse, fine) if _are_spread(values[~short[coarse]], fine) else None


def _binomial_tail(count: int, trials: int, share: float) -> float:
    """A close upper bound on the chance of `count` or more, for a count above the mean."""
    log_ways = math.lgamma(trials + 1) - math.lgamma(count + 1) - math.lgamma(trials - count + 1)
    first = math.exp(log_ways + count * math.log(share) + (trials - count) * math.log1p(-share))
    return first / (1 - (trials - count) * share / ((count + 1) * (1 - share)))


def _are_spread(values: Floats, decimals: int) -> bool:
    """Whether about as many values are distinct as rounding to these decimals would leave."""
    # Uniform values from 0.1 to 1 fill 1 - exp(-n / points) of the points. Three quarters of that will do.
    points = 0.9 * 10**decimals
    return bool(len(np.unique(values)) >= -0.75 * points * math.expm1(-len(values) / points))


def with_short_values_widened(
    cells: Cells, values: Floats, written: Array | None, known: Bools, boundary: float
) -> Cells:
    """On the rejection side, a value two or more places shorter than its cell keeps its own precision.

    A few rows from a coarser source cannot be told from chance. If the value is short by chance, the wider
    cell adds 1% to the density on that side. If it is not, the narrow cell would give its side away.
    """
    rows = np.flatnonzero(known & (values > 1e-290) & (values < boundary))
    places = last_places(values[rows])
    units = 10.0 ** (places if written is None else np.minimum(places, written[rows]))
    # Two places make a factor of 100, and 70 leaves room for rounding. Digits past the seventh miss g.
    short = (units > 70 * (cells.upper[rows] - cells.lower[rows])) & (units > 1e-7 * values[rows])
    if not short.any():
        return cells
    rows, half = rows[short], units[short] / 2
    lower, upper = cells.lower.copy(), cells.upper.copy()
    lower[rows], upper[rows] = values[rows] - half, values[rows] + half
    return Cells(lower, upper, cells.description)


def with_floor_and_cap(cells: Cells, values: Floats, known: Bools, present: Bools) -> Cells:
    """A floor such as max(p, 1e-4) stands for [0, 1e-4], and a cap such as min(p, 0.999) for [0.999, 1].

    The rows that are `present` but not `known` are censored. No limit lies where one of them reaches.
    """
    if not known.any():
        return cells
    n, widths = int(known.sum()), cells.upper - cells.lower
    least, most = float(values[known].min()), float(values[known].max())
    censored = values[present & ~known]
    if 0 < least <= 0.01 and least < most and not (censored <= 0.01).any():
        rows = known & (values == least)
        width = _width_near(widths, values, known, rows)
        # A floor at the precision of a double, 2.2e-16, is what R prints.
        if abs(least / _EPSILON - 1) < 0.01 or _is_limit(least, width, int(rows.sum())):
            upper = np.where(rows, np.minimum(cells.upper, least + width), cells.upper)
            cells = Cells(
                np.where(rows, 0, cells.lower), upper, f"{cells.description}, with a floor at {least:g}"
            )
    if max(least, 0.01) < most < 1 and not (censored >= most).any():
        rows = known & (values == most)
        width, count = _width_near(widths, -values, known, rows), int(rows.sum())
        # A cap far from 1 must hold about as many rows as the range that it replaces.
        plausible = most >= 0.99 or count >= max(5, n * (1 - most) / 2)
        if plausible and _is_limit(1 - most, width, count):
            lower = np.where(rows, np.maximum(cells.lower, most - width / 2), cells.lower)
            cells = Cells(
                lower, np.where(rows, 1, cells.upper), f"{cells.description}, with a cap at {most:.15g}"
            )
    return cells


def _width_near(widths: Floats, values: Floats, known: Bools, smallest: Bools) -> float:
    """The finest cell among the `smallest` rows and the next few."""
    others = np.flatnonzero(known & ~smallest)
    if len(others) > _NEIGHBOURS:
        others = others[np.argpartition(values[others], _NEIGHBOURS)[:_NEIGHBOURS]]
    return max(float(min(widths[smallest].min(), widths[others].min())), 5e-324)


def _is_limit(distance: float, width: float, count: int) -> bool:
    """Whether the `count` rows at this `distance` from 0 or 1, with none beyond them, were cut off there.

    Each row is distance/width times likelier to lie there if they were. People choose round limits, so one
    row is enough at a round distance, while any other needs repeats.
    """
    odds = distance / width
    digits = f"{distance:.6e}"
    if digits.startswith(("1.000000", "5.000000")) and odds > 9.5:
        return True
    return odds > 1 and (count - 1) * math.log(odds) > math.log(1000)
