"""Finding the columns that a plan names in a header."""

from collections.abc import Sequence

from pescrow.errors import DataError
from pescrow.text import quoted, suggest


def matches(name: str, header: Sequence[str]) -> list[int]:
    """Where `name` stands, if need be but for case, spaces and a #. "" is an unnamed first column."""
    if not name:
        return [0] if header and header[0].strip() in ("", "Unnamed: 0") else []
    exact = [at for at, cell in enumerate(header) if cell == name]
    loose = name.strip("# \t").casefold()
    return exact or [at for at, cell in enumerate(header) if cell.strip("# \t").casefold() == loose]


def locate(header: Sequence[str], wanted: Sequence[str], optional: Sequence[str] = ()) -> dict[str, int]:
    places = {}
    for name in (*wanted, *optional):
        found = matches(name, header)
        if len(found) > 1:
            raise DataError(f"{len(found)} columns are called {quoted(name)}. Rename all but one.")
        if found:
            places[name] = found[0]
        elif name in wanted:
            raise DataError(f"The data has no column {quoted(name)}. {suggest(name, filter(None, header))}")
    return places
