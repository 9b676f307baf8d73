"""One column of recorded values as intervals, on the scale that the procedure reads."""

import numpy as np

from pescrow.procedures.arrays import Array, Floats
from pescrow.procedures.deposit import ABOVE, BELOW, EXACT
from pescrow.procedures.method import Interactive
from pescrow.procedures.plan import Plan
from pescrow.tables.numbers import Written, refuse
from pescrow.tables.precision import cells
from pescrow.text import quoted

_SLACK = 1e-15  # R's fisher.test returns up to a few units in the last place above 1


def intervals_of(
    plan: Plan, index: int, name: str, written: Written, lowers: Written | None, notices: list[str]
) -> tuple[Floats, Floats, Floats, Array]:
    """Lower ends, upper ends, recorded values and bounds for p column `index`. Missing rows hold filler."""
    spec, bound, text = plan.data, written.bound, written.text
    present = ~np.isnan(written.values)
    values = np.where(present, written.values, 1.0) + 0.0
    if spec.scale == "p":
        refuse(
            (values < 0) | (values > 1 + _SLACK),
            text,
            name,
            "is outside [0, 1]",
            "Check the column and the scale.",
        )
        if (values > 1).any():
            notices.append(f"Column {quoted(name)} has values a rounding error above 1. They are read as 1.")
            values = np.minimum(values, 1)
    else:
        refuse(bound != EXACT, text, name, f"is censored, which the scale {spec.scale} does not allow")
        refuse((values < 0) & (spec.scale == "neglog10"), text, name, "is negative, so it is no -log10(p)")
    if lowers is not None:
        refuse(
            present & ~((lowers.values >= 0) & (lowers.values <= values)),
            lowers.text,
            name,
            "is no lower end of p",
        )
        lower, upper = np.where(present, lowers.values, 0), values
    elif spec.permutations:
        steps = spec.permutations[index % len(spec.permutations)] + 1
        near, far = cells(values, written.last, present & (bound == EXACT))
        count = np.rint(values * steps)
        on_grid = (count >= 1) & (near - 1e-12 <= count / steps) & (count / steps <= far + 1e-12)
        fault = f"is no positive multiple of 1/{steps}"
        refuse(present & (bound == EXACT) & ~on_grid, text, name, fault, "Check permutations in the plan.")
        values = np.where(bound == EXACT, count / steps, values)
        lower, upper = (count - 1) / steps, values
    else:
        declared = {
            key: given[index % len(given)] for key in ("decimals", "digits") if (given := getattr(spec, key))
        }
        lower, upper = cells(values, written.last, present & (bound == EXACT), **declared)
    if plan.method.reads == "z":
        return lower, upper, values, bound
    if spec.scale != "p":
        lower, upper, values = _to_p(plan, lower, upper, values)
    lower = np.select([bound == BELOW, bound == ABOVE], [0, values], lower.clip(0, 1))
    upper = np.select([bound == BELOW, bound == ABOVE], [values, 1], upper.clip(0, 1))
    if isinstance(plan.method, Interactive):
        a = float(plan.method.mask.a)
        fault = f"could be on either side of the rejection boundary {a:g}"
        remedy = "Move the boundary (p_star, p_l or alpha_m) to that value, or give the exact p-value."
        refuse((bound != EXACT) & (lower < a) & (a < upper), text, name, fault, remedy)
    return lower, upper, values, bound


def _to_p(plan: Plan, lower: Floats, upper: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    if plan.data.scale == "neglog10":
        ends = [10.0 ** -np.maximum(x, 0) for x in (upper, lower, values)]
    else:
        from scipy.special import ndtr

        if plan.data.tail == "two-sided":
            far, near = np.maximum(-lower, upper), np.maximum(np.maximum(lower, -upper), 0)
            ends = [2 * ndtr(-x) for x in (far, near, np.abs(values))]
        else:
            ends = [
                ndtr(x)
                for x in ((lower, upper, values) if plan.data.tail == "lower" else (-upper, -lower, -values))
            ]
    return np.minimum(ends[0], ends[2]), np.maximum(ends[1], ends[2]), ends[2]
