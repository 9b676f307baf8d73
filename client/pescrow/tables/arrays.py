"""Arrays of doubles as a deposit."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pescrow.procedures.deposit import Deposit, Intervals
from pescrow.procedures.plan import Plan


@dataclass(frozen=True)
class Reading:
    deposit: Deposit
    notices: tuple[str, ...] = ()


def read_arrays(
    plan: Plan,
    p: ArrayLike,
    *,
    ids: ArrayLike | None = None,
    covariates: Mapping[str, ArrayLike] | None = None,
    coordinates: ArrayLike | None = None,
) -> Reading:
    values = np.array(p, dtype=np.float64)
    values = values.reshape(len(values), -1)
    columns = {name: np.asarray((covariates or {})[name]) for name in plan.data.covariates}
    deposit = Deposit(
        Intervals(values, values, values, np.zeros(values.shape, np.int8)),
        np.arange(len(values)),
        ids=None if ids is None else np.array([str(i) for i in np.asarray(ids).tolist()], dtype=object),
        covariates={k: c.astype(object if c.dtype.kind in "OUS" else np.float64) for k, c in columns.items()},
        coordinates=None if coordinates is None else np.array(coordinates, float).reshape(len(values), -1),
    )
    deposit.check(plan)
    return Reading(deposit)
