"""Checking that a file in the certifier's hands is the one that a certified bundle speaks of.

Each function returns what it found in a sentence, or raises `CheckFailed` with the first difference.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from pescrow.audit.plan_words import joined
from pescrow.errors import CheckFailed, DataError
from pescrow.escrow.deposit import Deposit
from pescrow.escrow.plan import Plan
from pescrow.escrow.result import Result
from pescrow.files import sha256_of
from pescrow.procedures.arrays import Array
from pescrow.record.events import plan_message
from pescrow.record.study import StudyState
from pescrow.tables import read_table
from pescrow.tables.columns import as_text
from pescrow.tables.reading import read_looks, states_its_looks
from pescrow.tables.request import Request
from pescrow.tables.sources import read_columns
from pescrow.tables.writing import rejected_columns
from pescrow.text import counted, quoted

_TOLERANCE = 1e-9  # p-values that the reader computes can differ by machine in their last digits


def match_document(state: StudyState, path: Path) -> str:
    sha256 = sha256_of(path, "the document")
    for name, logged in state.documents.items():
        if logged == sha256:
            return f"{quoted(path.name)} is the plan's document {quoted(name)}."
    for event in state.events:
        if any(each.sha256 == sha256 for each in plan_message(event.command).documents):
            raise CheckFailed(
                "document",
                f"{quoted(path.name)} is of entry {event.number}; an amendment replaced it.",
            )
    raise CheckFailed("document", f"{quoted(path.name)} is none of the documents that the plan's log names.")


def match_rejected(result: Result, path: Path) -> str:
    """The file must list exactly the result's rejections and their values, in any order."""
    due = {name: list(map(str, cells)) for name, cells in rejected_columns(result).items()}
    try:
        table = read_columns(path, Request(["id"], [name for name in due if name != "id"]))
    except DataError as error:
        raise CheckFailed("rejected", f"{quoted(path.name)} is not a list of rejections. {error}") from None
    given = {name: as_text(column).to_pylist() for name, column in table.columns.items()}
    places = _places(quoted(path.name), given["id"], due)
    for line, (name, at) in enumerate(zip(given["id"], places, strict=True)):
        for column, cells in given.items():
            if not _same_cell(cells[line], due[column][at]):
                raise CheckFailed(
                    "rejected",
                    f"{quoted(path.name)} lists the right rejections, but it has {quoted(cells[line])} for "
                    f"{quoted(name)} in the column {quoted(column)}, and the bundle has "
                    f"{quoted(due[column][at])}.",
                )
    compared = [quoted(column) for column in given]
    return (
        f"{quoted(path.name)} lists exactly the study's {counted(len(due['id']), 'rejection')}. The "
        f"comparison covered its {'columns' if len(compared) > 1 else 'column'} {joined(compared)}."
    )


def _places(file: str, listed: list[str], due: dict[str, list[str]]) -> list[int]:
    """Where each listed id stands among the rejections. The list must name every one of them, once."""
    unlisted = {name.strip(): at for at, name in enumerate(due["id"])}
    places = []
    for line, name in enumerate(listed):
        if name in unlisted:
            places.append(unlisted.pop(name))
        elif name in due.get("hypothesis", ()) and name not in due["id"]:
            raise CheckFailed(
                "rejected",
                f"{file} lists the hypothesis {quoted(name)}. List each of its co-primary rows instead, as "
                "rejected.csv does.",
            )
        else:
            fault = "more than once" if name in listed[:line] else "although it is not a rejection"
            raise CheckFailed("rejected", f"{file} lists {quoted(name)} {fault}.")
    if unlisted:
        raise CheckFailed("rejected", f"{file} lacks the rejection {quoted(next(iter(unlisted)))}.")
    return places


def _same_cell(given: str, due: str) -> bool:
    """A spreadsheet that saves the file again respells its numbers and truth values."""
    try:
        return bool(np.isclose(float(given), float(due), _TOLERANCE, 0, equal_nan=True))
    except ValueError:
        return given.casefold() == due.strip().casefold()


def match_data(result: Result, path: Path) -> str:
    """Read the file by the plan, and compare it with the deposit, or with the looks that it holds."""
    plan, name = result.plan, quoted(path.name)
    try:
        if result.looks and states_its_looks(plan, path):
            readings = read_looks(plan, path, every=False)
            pairs = {look: reading.deposit for look, reading in readings.items() if look <= len(result.looks)}
            if not pairs:
                raise DataError("It has no row of an open look.")
        else:
            read = read_table(plan, path).deposit
            pairs = {_closest_look(plan, read, result.deposits): read}
    except DataError as error:
        raise CheckFailed("data", f"{name} cannot be read by the plan. {error}") from None
    moved = []  # these are reported last, so that a new order does not hide a changed value of another look
    for look, read in pairs.items():
        deposited = result.deposits[look - 1]
        if difference := next(_differences(plan, read, deposited), None):
            if not _has_same_rows(plan, read, deposited):
                raise CheckFailed("data", f"{name} is not {_named(result, [look])}: {difference}.")
            moved.append(look)
    if moved:
        raise CheckFailed(
            "data",
            f"{name} has the tested rows of {_named(result, moved)}, but not in the same places. The order "
            "of rows can affect a result, so compare the file as it was deposited.",
        )
    what = _named(result, list(pairs))
    if len(pairs) < len(result.looks):
        what += f" (the study has {len(result.looks)} looks)"
    hashes = {result.deposits[look - 1].origin.sha256 for look in pairs}
    if hashes == {read.origin.sha256} and read.origin.sha256:
        return f"{name} is the very file of {what}, and reading it by the plan gives the deposited values."
    return f"Reading {name} by the plan gives the values of {what}. The bundle does not name this very file."


def _named(result: Result, looks: list[int]) -> str:
    if not result.looks:
        return "the deposit"
    return f"{'looks' if len(looks) > 1 else 'look'} {joined(list(map(str, looks)))}"


def _closest_look(plan: Plan, read: Deposit, deposits: Sequence[Deposit]) -> int:
    """A file of one look need not say which, so it is compared with the look that it is most like."""
    if len(deposits) == 1:
        return 1
    distances = [
        (
            not _has_same_rows(plan, read, each),
            not np.array_equal(read.rows, each.rows),
            len(list(_differences(plan, read, each))),
        )
        for each in deposits
    ]
    return distances.index(min(distances)) + 1


def _has_same_rows(plan: Plan, read: Deposit, deposited: Deposit) -> bool:
    """Whether sorting the rows of both leaves no difference."""
    ours, theirs = _columns(plan, read), _columns(plan, deposited)
    if (read.table_rows, read.shape, list(ours)) != (deposited.table_rows, deposited.shape, list(theirs)):
        return False
    a, b = (np.lexsort(list(columns.values())[::-1]) for columns in (ours, theirs))
    return all(_same(ours[what][a], theirs[what][b]).all() for what in ours)


def _same(a: Array, b: Array) -> Array:
    numeric = a.dtype.kind == b.dtype.kind == "f"
    return np.isclose(a, b, _TOLERANCE, 0, equal_nan=True) if numeric else np.asarray(a == b)


def _differences(plan: Plan, read: Deposit, deposited: Deposit) -> Iterator[str]:
    """The first difference in each column, or in which rows there are."""
    if read.table_rows != deposited.table_rows:
        yield f"it has {counted(read.table_rows, 'row')}, and the bundle's table had {deposited.table_rows:,}"
    if len(odd := np.setxor1d(read.rows, deposited.rows)):
        if odd[0] in read.rows:
            yield f"the plan tests its row {odd[0] + 1}, which the deposit left out"
        else:
            yield f"the plan leaves out its row {odd[0] + 1}, which the deposit holds"
        return
    ours, theirs = _columns(plan, read), _columns(plan, deposited)
    for what in dict.fromkeys((*theirs, *ours)):
        if what not in ours or what not in theirs:
            yield f"only one of them has {what}"
            continue
        a, b = ours[what], theirs[what]
        if len(rows := np.flatnonzero(~_same(a, b))):
            at = rows[0]
            yield (
                f"in row {read.rows[at] + 1}, {what} is {_shown(a[at])}, and in the bundle it is "
                f"{_shown(b[at])}"
            )


def _shown(cell: object) -> str:
    text = str(cell)
    if isinstance(cell, float):
        text = "" if np.isnan(cell) else text.removesuffix(".0")
    return quoted(text) if text else "blank"


def _columns(plan: Plan, deposit: Deposit) -> dict[str, Array]:
    cells, columns = deposit.intervals, dict[str, Array]()
    if deposit.ids is not None:
        columns["the id"] = deposit.ids
    for at, name in enumerate(plan.data.value_names):
        columns[f"the value of {quoted(name)}"] = cells.recorded[:, at]
        columns[f"the sign before {quoted(name)}"] = np.array(["<", "=", ">"])[cells.bound[:, at] + 1]
        if plan.format > 1:  # the cells of format 1 were read by rules that have since been corrected
            columns[f"the lower end of the rounding interval of {quoted(name)}"] = cells.lower[:, at]
            columns[f"the upper end of the rounding interval of {quoted(name)}"] = cells.upper[:, at]
    columns |= {f"the covariate {quoted(name)}": column for name, column in deposit.covariates.items()}
    if deposit.coordinates is not None:
        names = (f"the coordinate {quoted(name)}" for name in plan.data.coordinates)
        columns |= zip(names, deposit.coordinates.T, strict=True)
    if deposit.information is not None:
        columns["the information so far"] = deposit.information
    return columns
