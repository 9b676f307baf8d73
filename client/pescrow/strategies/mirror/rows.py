"""A view's rows on one scale, whatever the mask, the number of studies or the variant."""

import math

import numpy as np
import scipy  # its parts load on first use, which the rules on p-values never make

from pescrow.errors import StrategyError
from pescrow.procedures.arrays import Floats, Ints
from pescrow.procedures.masks import Sides
from pescrow.procedures.view import View


def weakness(view: View, rows: Ints) -> Floats:
    """(rows, K) masked values, larger for weaker evidence. Huge z-values stay distinct."""
    g = view.g.reshape(len(view), -1)[rows]
    return -g if view.method.reads == "z" else g


def folded(view: View, rows: Ints) -> Floats:
    """(rows, K) masked values as p-values. A z-value is tested in its own direction."""
    values = weakness(view, rows)
    p: Floats = scipy.special.ndtr(values) if view.method.reads == "z" else values
    return p


def sides(view: View, rows: Ints) -> Sides:
    """Where each of these unmasked rows turned out to lie."""
    return view.method.split(view.p.reshape(len(view), -1)[rows]).sides


def weakest_first(view: View, rows: Ints) -> Ints:
    """`rows` by falling maximum norm. No row comes before one that is weaker in every study."""
    values = weakness(view, rows)
    norm = values.max(axis=1)
    order = np.argsort(-norm, kind="stable")
    equal = np.diff(norm[order]) == 0
    tied = np.flatnonzero(np.append(equal, False) | np.append(False, equal)) if equal.any() else order[:0]
    among = order[tied]
    order[tied] = among[np.lexsort((*-values[among].T, -norm[among]))]
    return rows[order]


def batch_size(view: View, batch: int | None, pace: float) -> int:
    """`batch`, or `pace` times the fewest unmaskings that could meet the rule: short steps near the end."""
    if batch is not None:
        return batch
    assert view.counts is not None  # Joint Mirror releases them
    mirror, rejection = view.counts
    excess = 1 + mirror - float(view.plan.alpha * view.mask.zeta) * rejection
    return math.ceil(pace * max(excess, (mirror + rejection) / 12))


def check_batch(batch: object) -> None:
    if batch is not None and (type(batch) is not int or batch < 1):
        raise StrategyError(f"The setting batch must be a whole number of at least 1, not {batch!r}.")
