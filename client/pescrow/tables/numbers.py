"""A column's cells as numbers, with the place of the last digit that each was written to."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pescrow.errors import DataError
from pescrow.procedures.arrays import Array, Bools, Floats, Ints
from pescrow.procedures.deposit import ABOVE, BELOW
from pescrow.text import quoted

Column = Any  # a pyarrow array
_MISSING = ("", ".", "na", "n/a", "nan", "#na", "#n/a", "<na>", "null")
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,9})?$"


@dataclass(frozen=True, eq=False)
class Written:
    values: Floats  # NaN where missing
    last: Ints  # the power of ten of the last written digit: -4 for 0.0120
    bound: Array  # BELOW for "<x", ABOVE for ">x", else 0
    text: Column


def as_text(column: Column) -> Column:
    """Trimmed text, with "" for null. A number becomes its shortest decimal form."""
    return pc.utf8_trim_whitespace(pc.cast(column, pa.large_string()).fill_null(""))


def flags(mask: Column) -> Bools:
    return np.asarray(mask, dtype=bool)


def is_missing(text: Column) -> Column:
    return pc.is_in(pc.ascii_lower(text), pa.array(_MISSING))


def read_numbers(column: Column, name: str) -> Written:
    original = as_text(column)
    missing = is_missing(original)
    text, bound = pc.if_else(missing, "0", pc.ascii_lower(original)), np.zeros(len(original), np.int8)
    try:
        values = np.array(pc.cast(text, pa.float64()))
    except pa.ArrowInvalid:
        for sign, side in (("<", BELOW), ("≤", BELOW), (">", ABOVE), ("≥", ABOVE)):
            bound[flags(pc.starts_with(text, sign))] = side
        text = pc.replace_substring_regex(text, r"^[<>≤≥]=?\s*|\s*\*+$", "")
        for written, meant in ((",", "."), ("d", "e"), ("\N{MINUS SIGN}", "-")):
            text = pc.replace_substring(text, written, meant)
        refuse(~flags(pc.match_substring_regex(text, _NUMBER)), original, name, "is not a number")
        values = np.array(pc.cast(text, pa.float64()))
    refuse(~np.isfinite(values), original, name, "is not a finite number")
    values[flags(missing)] = np.nan
    return Written(values, _last_places(text), bound, original)


def _last_places(text: Column) -> Ints:
    dot, mark = (np.asarray(pc.find_substring(text, part), dtype=np.int64) for part in ".e")
    scientific = mark >= 0
    last = np.where(dot >= 0, dot + 1 - np.where(scientific, mark, np.asarray(pc.binary_length(text))), 0)
    if scientific.any():
        powers = pc.list_element(pc.split_pattern(text.filter(scientific), "e"), 1)
        last[scientific] += np.asarray(pc.cast(powers, pa.float64())).clip(-1e6, 1e6).astype(np.int64)
    return last


def refuse(bad: Bools, text: Column, name: str, fault: str, remedy: str = "Mend the cell.") -> None:
    if bad.any():
        row = int(bad.argmax())
        raise DataError(
            f"Row {row + 1}, column {quoted(name)}: {quoted(text[row].as_py())} {fault}. {remedy}"
        )


def read_covariate(column: Column, name: str, notices: list[str]) -> Array:
    """Numbers with NaN for missing if every cell is one, and else text with ""."""
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        return np.array(pc.cast(column, pa.float64(), safe=False))
    text = as_text(column)
    missing = is_missing(text)
    numbers = pc.if_else(missing, "nan", text)
    commas = numbers.filter(pc.match_substring(numbers, ","))
    if not flags(pc.match_substring_regex(commas, r"^-?[1-9]\d{0,2},\d{3}$")).all():  # 1,200 could be either
        numbers = pc.replace_substring(numbers, ",", ".")
    try:
        return np.array(pc.cast(numbers, pa.float64()))
    except pa.ArrowInvalid:
        if flags(pc.match_substring_regex(text, r"^[-+.,\d]*\d")).mean() > 0.5:
            notices.append(
                f"The covariate {quoted(name)} is read as text, since not every cell is a plain number. "
                "If it should be numeric, mend its words and thousands separators."
            )
        return np.asarray(pc.if_else(missing, "", text), dtype=object)
