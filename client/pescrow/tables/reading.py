"""A table or some arrays as a checked deposit. Only the columns that the plan names are taken."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pescrow.errors import DataError, PlanError
from pescrow.limits import LIMITS
from pescrow.procedures.arrays import Array
from pescrow.procedures.deposit import Deposit, Intervals
from pescrow.procedures.plan import Plan
from pescrow.tables.intervals import intervals_of
from pescrow.tables.numbers import Column, as_text, read_covariate, read_numbers, refuse
from pescrow.tables.sources import as_column, read_columns
from pescrow.text import counted, quoted


@dataclass(frozen=True)
class Reading:
    deposit: Deposit
    notices: tuple[str, ...] = ()


def read_table(plan: Plan, source: Any) -> Reading:
    """From a path, a pandas, polars or Arrow frame, or a dictionary of columns."""
    spec = plan.data
    if not spec.p:
        raise PlanError('The plan does not say which column holds the p-values. Set p = "NAME" in [data].')
    wanted = [*spec.p, *spec.lower, *spec.covariates, *spec.coordinates, *([spec.id] if spec.id else [])]
    columns = read_columns(source, wanted, [""] if spec.id == "" else [])
    if "" in columns and not any(as_text(columns[""]).to_pylist()):
        del columns[""]  # a spreadsheet's blank margin, and no ids
    return _assemble(plan, spec.p, columns, None if spec.id is None else columns.get(spec.id), columns)


def read_arrays(
    plan: Plan,
    p: ArrayLike,
    *,
    ids: ArrayLike | None = None,
    covariates: Mapping[str, ArrayLike] | None = None,
    coordinates: ArrayLike | None = None,
) -> Reading:
    """From `p`, which is (n,) or (n, K), read by its shortest decimal form or its dtype."""
    if plan.data.lower:
        raise PlanError("The plan names a column of lower ends, so the data must be a table that has it.")
    table = _columns_of(p, "p")
    names = plan.data.p if len(plan.data.p) == len(table) else [f"p{i + 1}" for i in range(len(table))]
    side = read_columns(dict(covariates or {}), plan.data.covariates)
    if plan.data.coordinates:
        axes = [] if coordinates is None else _columns_of(coordinates, "coordinates")
        if len(axes) != len(plan.data.coordinates):
            raise DataError(
                f"The plan names {counted(len(plan.data.coordinates), 'coordinate')}, not {len(axes)}."
            )
        side |= {name: as_column(axis, name) for name, axis in zip(plan.data.coordinates, axes, strict=True)}
    columns = {name: as_column(column, name) for name, column in zip(names, table, strict=True)}
    given = None if ids is None or plan.data.id is None else as_column(ids, "ids")
    return _assemble(plan, names, columns, given, side)


def _columns_of(values: ArrayLike, name: str) -> list[Array]:
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.empty(())
    if array.ndim not in (1, 2) or not array.size:
        raise DataError(f"{name} must have the shape (n,) or (n, K), and not be empty.")
    return list(array.reshape(len(array), -1).T)


def _assemble(
    plan: Plan,
    names: Sequence[str],
    columns: Mapping[str, Column],
    ids: Column | None,
    side: Mapping[str, Column],
) -> Reading:
    spec, n = plan.data, len(columns[names[0]])
    for limit, count in (("rows", n), ("p_columns", len(names)), ("values", n * len(names))):
        LIMITS.enforce(limit, count)
    for name, column in [*columns.items(), *side.items(), *([] if ids is None else [("ids", ids)])]:
        if len(column) != n:
            raise DataError(f"{quoted(name)} has {counted(len(column), 'value')} for {counted(n, 'row')}.")
    parts = [np.empty((n, len(names)), kind) for kind in (np.float64, np.float64, np.float64, np.int8)]
    missing, notices = np.zeros(n, bool), list[str]()
    for index, name in enumerate(names):
        written = read_numbers(columns[name], name)
        missing |= np.isnan(written.values)
        if spec.missing == "refuse":
            refuse(
                missing,
                written.text,
                name,
                "is a missing p-value",
                'Set missing = "drop" in [data] to leave such rows out.',
            )
        lowers = read_numbers(columns[spec.lower[index]], spec.lower[index]) if spec.lower else None
        for part, column in zip(
            parts, intervals_of(plan, index, name, written, lowers, notices), strict=True
        ):
            part[:, index] = column
    rows = np.flatnonzero(~missing)
    axes = [read_numbers(side[name], name).values[rows] for name in spec.coordinates]
    deposit = Deposit(
        Intervals(*(part[rows] if missing.any() else part for part in parts)),
        rows,
        dropped=n - len(rows),
        ids=None if ids is None else np.asarray(as_text(ids).take(rows), dtype=object),
        covariates={name: read_covariate(side[name].take(rows), name, notices) for name in spec.covariates},
        coordinates=np.column_stack(axes) if axes else None,
    )
    deposit.check(plan)
    return Reading(deposit, tuple(notices))
