"""What the service needs of a database. The log is the truth; the other tables follow from it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from pescrow.record.keys import Person
from pescrow.v1.log_pb2 import Signed


@dataclass(frozen=True)
class Change:
    """One entry with all that must be durable with it."""

    study: str
    number: int
    entry: Signed
    wrapped_key: bytes | None = None  # of a new study
    items: Mapping[str, Iterable[bytes]] = field(default_factory=dict)  # encrypted chunks
    joined: bytes | None = None  # the key of a new member
    tokens: Sequence[bytes] = ()  # the deposit's keyed fingerprints


class Store(Protocol):
    def append(self, change: Change) -> bool:
        """Commit all of `change` durably. False, with nothing stored, if its number is taken."""

    def entries(self, study: str, after: int) -> list[Signed]: ...

    def wrapped_key(self, study: str) -> bytes | None: ...

    def chunks(self, study: str, item: str) -> Iterator[bytes]: ...

    def studies_of(self, member: bytes) -> list[str]:
        """The studies that this key ever joined, oldest first."""

    def sharing(self, tokens: Sequence[bytes]) -> dict[str, int]:
        """For each study, how many of `tokens` its deposit has."""

    def enrol(self, custodian: Person) -> None: ...

    def custodian(self, key: bytes) -> Person | None: ...

    def close(self) -> None: ...
