"""Named columns from a file, a data frame, or a dictionary."""

import gzip
import os
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from pescrow.errors import DataError
from pescrow.limits import LIMITS
from pescrow.tables.delimited import read_delimited
from pescrow.tables.names import locate
from pescrow.tables.numbers import Column
from pescrow.text import quoted


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            if file.peek(2)[:2] != b"\x1f\x8b":
                return file.read()
            data = bytearray()
            with gzip.open(file) as unzipped:
                while chunk := unzipped.read(2**24):
                    data += chunk
                    LIMITS.enforce("upload_bytes", len(data))
            return bytes(data)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or "its gzip stream is damaged"
        raise DataError(f"Cannot read {quoted(path, 200)}: {cause}. Check the file.") from None


def as_column(values: Any, name: str) -> Column:
    if isinstance(values, pa.ChunkedArray):
        return values.combine_chunks()
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.empty(())
    if array.ndim != 1:
        raise DataError(f"{quoted(name)} must be a flat list, with one value for each row.")
    if array.dtype.kind in "iub" or array.dtype in (np.float32, np.float64):
        return pa.array(array)
    return pa.array([None if cell is None else str(cell) for cell in array.tolist()], pa.large_string())


def read_columns(source: Any, wanted: Sequence[str], optional: Sequence[str] = ()) -> dict[str, Column]:
    if isinstance(source, str | os.PathLike):
        data = read_bytes(Path(source))
        if data[:4] in (b"PK\x03\x04", b"PAR1"):
            raise DataError(
                f"{quoted(source, 200)} is a workbook or a Parquet file. Save it as CSV, or pass a frame."
            )
        return read_delimited(data, wanted, optional)
    keys = (
        list(source) if isinstance(source, Mapping) else list(getattr(source, "column_names", source.columns))
    )
    columns, header = [source[key] for key in keys], list(map(str, keys))
    if hasattr(source, "index") and (source.index.name or source.index.dtype.kind not in "iu"):
        columns, header = [source.index, *columns], [str(source.index.name or ""), *header]
    return {name: as_column(columns[at], name) for name, at in locate(header, wanted, optional).items()}
