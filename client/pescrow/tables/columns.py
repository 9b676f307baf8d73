"""A column is Arrow text without nulls, or a numpy array of numbers.

Data crosses between the two by their buffers. pyarrow's own conversions, of Python scalars too, import
pandas wherever it is installed, which takes longer than reading most files.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import DTypeLike

from pescrow.errors import DataError
from pescrow.procedures.arrays import Array, Bools, Texts
from pescrow.procedures.texts import PackedTexts
from pescrow.tables.row_names import row_name
from pescrow.text import quoted

Text = Any  # a pyarrow LargeStringArray
Column = Any  # Text, or an array of float64 or of integers
_SLICE = 2**16
_LISTED = 20  # bad cells in one message


def text_of(cells: Iterable[str]) -> Text:
    encoded = [cell.encode(errors="backslashreplace") for cell in cells]
    ends = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    buffers = [None, pa.py_buffer(ends), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(encoded), buffers)


def to_arrow(array: Array) -> Any:
    items = np.packbits(array, bitorder="little") if array.dtype == bool else np.ascontiguousarray(array)
    return pa.Array.from_buffers(pa.from_numpy_dtype(array.dtype), len(array), [None, pa.py_buffer(items)])


def to_numpy(array: Any, dtype: DTypeLike) -> Array:
    """A copy of an Arrow array of numbers or booleans that has no nulls."""
    kind = np.dtype(np.uint8 if dtype is bool else dtype)
    if not len(array):
        return np.empty(0, dtype)
    cast = pc.cast(array, pa.from_numpy_dtype(kind), safe=False)
    return np.frombuffer(cast.buffers()[1], kind, len(cast), cast.offset * kind.itemsize).astype(dtype)


def flags(mask: Any) -> Bools:
    return to_numpy(mask, bool)


def lengths(text: Text) -> Array:
    return to_numpy(pc.binary_length(text), np.int64)


def characters(text: Text) -> tuple[Array, Array]:
    """The bytes of all cells without a copy, and where each cell starts in them and the last one ends."""
    _, offsets, data = text.buffers()
    if data is None or not len(text):
        return np.zeros(0, np.uint8), np.zeros(len(text) + 1, np.int64)
    bounds = np.frombuffer(offsets, np.int64, len(text) + 1, 8 * text.offset)
    return np.frombuffer(data, np.uint8)[bounds[0] : bounds[-1]], bounds - bounds[0]


def not_ascii(text: Text) -> Bools:
    if characters(text)[0].max(initial=0) < 128:
        return np.zeros(len(text), bool)
    return ~flags(pc.string_is_ascii(text))


def matching(text: Text, pattern: str) -> Bools:
    return flags(pc.match_substring_regex(text, pattern))


def replaced(text: Text, where: Bools, cell: str) -> Text:
    return pc.if_else(to_arrow(where), text_of([cell])[0], text) if where.any() else text


def taken(column: Column, keep: Bools) -> Column:
    if keep.all():
        return column
    return column[keep] if isinstance(column, np.ndarray) else column.filter(to_arrow(keep))


def blanked(column: Column, keep: Bools) -> Column:
    """With a missing value in every row that is not to `keep`, so that the others keep their numbers."""
    if keep.all():
        return column
    return np.where(keep, column, np.nan) if isinstance(column, np.ndarray) else replaced(column, ~keep, "")


def trimmed(text: Text) -> Text:
    """Without outer spaces, or the NULs that pad fixed-width exports."""
    return pc.utf8_trim(text, " \t\r\n\0\N{NO-BREAK SPACE}\N{IDEOGRAPHIC SPACE}\N{ZERO WIDTH SPACE}\ufeff")


def as_text(column: Column) -> Text:
    """A number becomes its shortest decimal form, and NaN becomes ""."""
    if not isinstance(column, np.ndarray):
        return column
    if column.dtype.kind == "f" and (np.abs(column) < 2**53).all() and (column == np.rint(column)).all():
        column = column.astype(np.int64)  # long whole numbers would get an exponent
    return replaced(pc.cast(to_arrow(column), pa.large_string()), column != column, "")


def packed(text: Text, name: str) -> PackedTexts:
    whole = pa.LargeListArray.from_arrays(to_arrow(np.array([0, len(text)], np.int64)), text)
    between = np.frombuffer(pc.binary_join(whole, text_of(["\0"])[0])[0].as_buffer(), np.uint8)
    texts = PackedTexts(np.append(between, np.uint8(0)) if len(text) else between)
    if len(texts) != len(text):
        refuse(matching(text, r"\x00"), text, name, "has a NUL character")
    return texts


def strings(text: Text, name: str) -> Texts:
    """Python's strings. Splitting one long text makes them several times faster than Arrow does."""
    return packed(text, name).strings


def sliced(function: Callable[..., Array], *columns: Column) -> Array:
    """`function` of each row, a slice at a time. Its temporaries then stay in the cache, and are reused."""
    starts = range(0, max(len(columns[0]), 1), _SLICE)
    return np.concatenate([function(*(column[at : at + _SLICE] for column in columns)) for at in starts])


def joined(parts: Sequence[Text]) -> Text:
    if len(parts) == 1:
        return parts[0]
    return pa.concat_arrays(parts) if parts else text_of([])


def cell_at(column: Column, row: int) -> str:
    return str(column[row] if isinstance(column, np.ndarray) else column[row].as_py())


def refuse(bad: Bools, column: Column, name: str, fault: str, remedy: str = "Correct the cell.") -> None:
    """Raise a DataError that lists the `bad` cells, if there are any."""
    if not bad.any():
        return
    first, *others = np.flatnonzero(bad)[:_LISTED].tolist()
    message = (
        f"{row_name(first).capitalize()}, column {quoted(name)}: {quoted(cell_at(column, first))} {fault}."
    )
    if others:
        cells = ", ".join(
            f"{row_name(row)} ({quoted(cell, 30)})" if (cell := cell_at(column, row)) else row_name(row)
            for row in others
        )
        more = int(bad.sum()) - _LISTED
        message += f" The same holds for {cells}{f' and {more:,} more' if more > 0 else ''}."
    raise DataError(f"{message} {remedy}")


def as_column(values: Any, name: str) -> Column:
    """From a list, a numpy or Arrow array, or a pandas or polars series."""
    if hasattr(values, "__arrow_c_stream__") or isinstance(values, pa.Array):
        try:
            return _from_arrow(values)
        except (pa.ArrowException, ValueError, OverflowError):
            if isinstance(values, pa.Array | pa.ChunkedArray):
                raise DataError(f"The column {quoted(name)} holds neither numbers nor text.") from None
    try:
        array = np.asanyarray(values, dtype=object if _has_text(values) else None)
    except ValueError:
        array = np.empty(())
    if array.ndim != 1:
        raise DataError(f"{quoted(name)} must be a flat list, with one value for each row.")
    if array.dtype == np.float16:
        raise DataError(
            f"{quoted(name)} holds 16-bit floats, which have no decimal precision. Use wider ones."
        )
    if array.dtype.kind in "iuf" and not np.ma.isMaskedArray(array):
        if array.dtype.kind == "f" and array.dtype.itemsize == 4:
            return as_text(array.astype(np.float32))  # 0.05 is to stay 0.05
        return array.astype(
            np.float64 if array.dtype.kind == "f" else array.dtype.newbyteorder("="), copy=False
        )
    return trimmed(text_of(map(_spelt, array.tolist())))


def _has_text(values: Any) -> bool:
    """numpy would pad every text to the longest."""
    return isinstance(values, list | tuple) and bool(values) and isinstance(values[0], str)


def _spelt(cell: object) -> str:
    if cell is None or (isinstance(cell, float | np.floating) and cell != cell):
        return ""
    if type(cell).__name__ in ("NAType", "NaTType"):  # pandas' missing values, without importing it
        return ""
    return cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell)


def _from_arrow(values: Any) -> Column:
    array = values if isinstance(values, pa.Array | pa.ChunkedArray) else pa.chunked_array(values)
    if pa.types.is_dictionary(array.type):
        array = pc.cast(array, pa.dictionary(array.type.index_type, pa.large_string()))
    if pa.types.is_float16(array.type):
        raise ValueError
    kind = pa.float64() if pa.types.is_float64(array.type) else pa.large_string()
    array = pc.cast(array, kind)
    array = pa.concat_arrays(array.chunks or [pa.nulls(0, kind)]) if hasattr(array, "chunks") else array
    array.validate(full=True)
    if kind == pa.float64():
        return to_numpy(pc.coalesce(array, to_arrow(np.array([np.nan]))[0]), np.float64)
    return trimmed(pc.coalesce(array, text_of([""])[0]))
