"""Reading typed values from a table that someone else wrote, such as a TOML table or a JSON object."""

from collections.abc import Collection, Mapping
from typing import Any

from pescrow.errors import PescrowError
from pescrow.text import quoted, suggest


class TypedTable:
    """A table whose values are checked as they are read.

    Errors are of the class `error`, and call the table `where`. A key whose default is None is required.
    A subclass can override `fault` to word the errors for its own readers.
    """

    def __init__(self, table: Mapping[str, object], where: str, error: type[PescrowError]) -> None:
        self.table = table
        self.resolved: dict[str, object] = {}  # each value that has been read, defaults included
        self._where, self._error = where, error

    def __contains__(self, key: str) -> bool:
        return key in self.table

    def check_known(self, key: str, known: Collection[str]) -> None:
        """Refuse a `key` that is not among the `known`, and suggest the nearest."""
        if key not in known:
            raise self._error(f"Unknown key {quoted(key)} in {self._where}. {suggest(str(key), known)}")

    def fault(self, key: str, wanted: str) -> PescrowError:
        """The error for a value that is missing, or is not what was `wanted`."""
        if key not in self.table:
            return self._error(f"'{key}' is missing from {self._where}. Give {wanted}.")
        return self._error(f"'{key}' in {self._where} must be {wanted}, not {quoted(self.table[key])}.")

    def typed(self, key: str, default: object, types: tuple[type, ...], wanted: str) -> Any:
        """The value of `key`, which must have one of `types`. True and false do not count as numbers."""
        value = self.table.get(key, default)
        if not isinstance(value, types) or (isinstance(value, bool) and bool not in types):
            raise self.fault(key, wanted)
        self.resolved[key] = value
        return value

    def integer(self, key: str, default: int | None, *, low: int, high: int) -> int:
        """A whole number from `low` to `high`, both included."""
        wanted = f"a whole number from {low:,} to {high:,}"
        value: int = self.typed(key, default, (int,), wanted)
        if not low <= value <= high:
            raise self.fault(key, wanted)
        return value

    def boolean(self, key: str, default: bool) -> bool:
        """True or false."""
        value: bool = self.typed(key, default, (bool,), "true or false")
        return value

    def text(self, key: str, default: str | None = None) -> str:
        """Text without a null character, which no path or database can hold."""
        wanted = "text in quotes"
        value: str = self.typed(key, default, (str,), wanted)
        if "\0" in value:
            raise self.fault(key, wanted)
        return value
