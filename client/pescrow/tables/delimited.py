"""Delimited text as columns of text, in whatever encoding, delimiter and line end it was saved with."""

import csv
import re
from collections.abc import Sequence

import pyarrow as pa
from pyarrow import csv as arrow_csv

from pescrow.errors import DataError
from pescrow.tables.names import locate, matches
from pescrow.tables.numbers import Column
from pescrow.text import quoted

_HEAD_LINES = 100


def decode(data: bytes) -> str:
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise DataError(
            f"Line {line} is not UTF-8, and its code page would be a guess. Save the file as UTF-8."
        ) from None
    if "\0" in text:
        raise DataError("The file is not text, or is UTF-16 without a byte-order mark. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def read_delimited(data: bytes, wanted: Sequence[str], optional: Sequence[str] = ()) -> dict[str, Column]:
    """The `wanted` columns, and the `optional` ones that exist. The header is what names the first."""
    lines = decode(data).split("\n", _HEAD_LINES)
    splits = [
        (at, mark, _cells(line, mark)) for at, line in enumerate(lines[:_HEAD_LINES]) for mark in "\t,; "
    ]
    if not any(cells for _, _, cells in splits):
        raise DataError("The file is empty. It needs a header and at least one row.")
    # With no such line, the first one gives the names to offer instead.
    guess = max((s for s in splits if s[0] == next(t[0] for t in splits if t[2])), key=lambda s: len(s[2]))
    headers = [
        s
        for s in splits
        if matches(wanted[0], s[2]) and not (s[1] == " " and re.search("[\t,;]", lines[s[0]]))
    ]
    at, delimiter, header = max(headers, key=lambda s: (len(s[2]), -s[0]), default=guess)
    locate(header, wanted)
    body = "\n".join(lines[at + 1 :])
    if delimiter == " ":
        body = re.sub(
            r'("[^"]*")|^ +| +$|( ) +', lambda found: found[1] or found[2] or "", body, flags=re.MULTILINE
        )
    blank = f"\n[{delimiter} ]*{delimiter}[{delimiter} ]*(?=\n|$)"  # a spreadsheet's empty row
    body = re.sub(blank, "", f"\n{body}")
    first = re.search(r"[^\n]*\S[^\n]*", body)
    if first is None:
        raise DataError("The file has a header and is otherwise empty. It needs at least one row.")
    named = header[0].strip() != ""
    if named and len(_cells(first[0], delimiter)) == len(header) + 1 and not first[0].endswith(delimiter):
        header = ["", *header]  # R leaves its row names without a header cell
    places = locate(header, wanted, optional)
    names, ragged = [str(i) for i in range(len(header))], []

    def on_ragged(row: arrow_csv.InvalidRow) -> str:
        if not row.text.strip(f" {delimiter}"):
            return "skip"
        ragged.append(
            f"The row {quoted(row.text)} has {row.actual_columns} cells, and the header {len(header)}."
        )
        return "error"

    kept = sorted({names[place] for place in places.values()})
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(body.encode() + b"\n"),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=2**24),
            arrow_csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=True, invalid_row_handler=on_ragged
            ),
            arrow_csv.ConvertOptions(
                include_columns=kept, column_types=dict.fromkeys(kept, pa.large_string())
            ),
        )
    except pa.ArrowInvalid:
        raise DataError(
            f"{ragged[0] if ragged else 'The rows cannot be split.'} Check its delimiters and quotes."
        ) from None
    return {name: table[names[place]].combine_chunks() for name, place in places.items()}
