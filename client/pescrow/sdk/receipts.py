"""The newest receipt of each study, kept on disk so that a later, different history shows."""

import os
import weakref
import zlib
from pathlib import Path

from pescrow.errors import InvalidRequest, SetupError
from pescrow.record.hashing import digest
from pescrow.record.keys import LogKey, parse
from pescrow.v1.log_pb2 import Entry, Head, Signed

_MARK = b"pescrow receipt 1\n"


def default_folder() -> Path:
    return Path(os.environ.get("PESCROW_HOME") or Path.home() / ".pescrow") / "receipts"


class ReceiptFile:
    """One signed entry, with its length and checksum.

    It is overwritten in place, since a rename for every step would cost as much as the step. A torn write
    fails the checksum, and reads as no receipt.
    """

    def __init__(self, folder: Path, log_key: LogKey, study: str) -> None:
        self.path, self._log_key = folder / f"{study}.{log_key.id.hex()}", log_key
        self._descriptor: int | None = None
        self.head = self._read()

    def _read(self) -> Head:
        try:
            data = self.path.read_bytes().removeprefix(_MARK)
            record = data[8 : 8 + int.from_bytes(data[:4], "little")]
            if zlib.crc32(record) == int.from_bytes(data[4:8], "little"):
                signed = parse(Signed, record)
                if self._log_key.signed("entry", signed):
                    return Head(number=parse(Entry, signed.body).number, hash=digest("entry", signed.body))
        except (FileNotFoundError, NotADirectoryError, InvalidRequest):
            pass
        return Head()

    def remember(self, head: Head, signed: Signed) -> None:
        if head.number <= self.head.number:
            return
        record = signed.SerializeToString()
        header = _MARK + len(record).to_bytes(4, "little") + zlib.crc32(record).to_bytes(4, "little")
        try:
            if self._descriptor is None:
                self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                self._descriptor = os.open(self.path, os.O_WRONLY | os.O_CREAT, 0o600)
                weakref.finalize(self, os.close, self._descriptor)
            os.pwrite(self._descriptor, header + record, 0)
        except OSError as error:
            raise SetupError(
                f"Cannot keep the receipt for entry {head.number} in {self.path.parent}: {error.strerror}. "
                "Set PESCROW_HOME to a folder that you can write."
            ) from None
        self.head = head
