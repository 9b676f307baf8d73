"""Ed25519 keys: a member's, the service's and a witness's."""

import base64
import re
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from hashlib import sha256
from typing import ClassVar, Self, TypeVar

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from google.protobuf.message import DecodeError, Message

from pescrow.errors import InvalidRequest, SetupError
from pescrow.record.hashing import prefix
from pescrow.v1.log_pb2 import Signed

_M = TypeVar("_M", bound=Message)
_PUBLIC_TAG = "pescrow-identity-v1"
# Controls, odd spaces and marks of direction. A fixed list, since what Unicode calls printable keeps growing.
_UNSEEN = re.compile(
    "[\0-\x1f\x7f-\xa0\xad\u061c\u1680\u180e\u2000-\u200b\u200e\u200f\u2028-\u202f\u205f-\u206f\u3000"
    "\ud800-\udfff\ufeff\ufff9-\ufffd]"
)
_PRIME = 2**255 - 19
_ORDER_EIGHT = 0x05FC536D880238B13933C6D305ACDFD5F098EFF289F4C345B027B2C28F95E826
_SMALL_ORDER = {0, 1, _PRIME - 1, _ORDER_EIGHT, _PRIME - _ORDER_EIGHT}  # y coordinates


def parse(kind: type[_M], body: bytes) -> _M:
    try:
        return kind.FromString(body)
    except DecodeError:
        raise InvalidRequest(f"The bytes are not a valid {kind.__name__} message.") from None


@lru_cache(maxsize=1024)
def _public_key(key: bytes) -> Ed25519PublicKey:
    return Ed25519PublicKey.from_public_bytes(key)


def verifies(key: bytes, signature: bytes, data: bytes) -> bool:
    try:
        _public_key(key).verify(signature, data)
    except (InvalidSignature, ValueError):
        return False
    return True


def signed_by(key: bytes, domain: str, signed: Signed) -> bool:
    return verifies(key, signed.signature, prefix(domain) + signed.body)


def is_key_name(name: str) -> bool:
    """Whether a signed note can carry this name."""
    return bool(name) and not _UNSEEN.search(name) and " " not in name and "+" not in name


def is_printed_name(name: str) -> bool:
    """Whether a member or a document can have this name."""
    return 0 < len(name) <= 128 and not _UNSEEN.search(name) and name == name.strip(" ")


def fingerprint(key: bytes) -> str:
    """The short form of a member's key, which people compare."""
    return sha256(key).hexdigest()[:16]


def _is_usable(key: bytes) -> bool:
    """Anyone can sign for a point of small order, so its holder could disown whatever it signed."""
    return len(key) == 32 and int.from_bytes(key, "little") % 2**255 % _PRIME not in _SMALL_ORDER


@dataclass(frozen=True)
class Person:
    """The public half of an identity."""

    name: str
    key: bytes = field(repr=False)

    def __post_init__(self) -> None:
        if not is_printed_name(self.name):
            raise InvalidRequest("A name must be 1 to 128 printable characters, with no space at either end.")
        if not _is_usable(self.key):
            raise InvalidRequest("A public key must be 32 bytes, and no point of small order.")

    @property
    def fingerprint(self) -> str:
        return fingerprint(self.key)

    def to_text(self) -> str:
        return f"{_PUBLIC_TAG} {base64.b64encode(self.key).decode()} {self.name}\n"

    @classmethod
    def from_text(cls, text: str) -> "Person":
        try:
            tag, key, name = text.strip().split(" ", 2)
            if tag == _PUBLIC_TAG:
                return cls(name, base64.b64decode(key, validate=True))
        except ValueError:
            pass
        raise SetupError("This is not a member's public key. Use the .pub file that `pescrow keygen` wrote.")


@dataclass(frozen=True)
class NoteKey:
    """A public key in the form that C2SP's signed-note specification gives to verifier keys."""

    KIND: ClassVar[bytes]
    WRONG: ClassVar[str]

    name: str
    key: bytes = field(repr=False)

    @cached_property
    def id(self) -> bytes:
        return sha256(self.name.encode() + b"\n" + self.KIND + self.key).digest()[:4]

    @property
    def line(self) -> str:
        return f"{self.name}+{self.id.hex()}+{base64.b64encode(self.KIND + self.key).decode()}"

    def to_text(self) -> str:
        return self.line + "\n"

    @classmethod
    def from_text(cls, text: str) -> Self:
        try:
            name, _, encoded = text.strip().split("+", 2)
            found = cls(name, base64.b64decode(encoded, validate=True)[1:])
            if is_key_name(name) and _is_usable(found.key) and found.line == text.strip():
                return found
        except ValueError:
            pass
        raise SetupError(cls.WRONG)


@dataclass(frozen=True)
class WitnessKey(NoteKey):
    """A witness's public key, as its file witness.pub holds it."""

    KIND = b"\x04"
    WRONG = "This is not a witness's Ed25519 key. Use the witness.pub that whoever runs it gave you."


@dataclass(frozen=True)
class LogKey(NoteKey):
    """The service's public key. After a rotation its file has a line for each key, the newest first."""

    KIND = b"\x01"
    WRONG = "This is not a service's log key. Use the log.pub that its operator gave you."

    earlier: tuple["LogKey", ...] = field(default=(), repr=False)

    @cached_property
    def by_id(self) -> dict[bytes, "LogKey"]:
        return {key.id: key for key in (self, *self.earlier)}

    def signed(self, domain: str, signed: Signed) -> bool:
        signer = self.by_id.get(signed.key_id)
        return signer is not None and signed_by(signer.key, domain, signed)

    def to_text(self) -> str:
        return "".join(key.line + "\n" for key in self.by_id.values())

    @classmethod
    def from_text(cls, text: str) -> Self:
        parse_line = super().from_text
        newest, *earlier = (parse_line(line) for line in text.split() or [""])
        if any(key.name != newest.name for key in earlier):
            raise SetupError("The log key's file names more than one service. Use one service's log.pub.")
        return cls(newest.name, newest.key, tuple(earlier))


class Signer:
    """A private key with a name."""

    def __init__(self, name: str, secret: bytes) -> None:
        self._key = Ed25519PrivateKey.from_private_bytes(secret)
        self.person = Person(name, self._key.public_key().public_bytes_raw())

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.person.name!r} {self.person.fingerprint}>"

    def sign_bytes(self, data: bytes) -> bytes:
        """The Ed25519 signature of some bytes.

        Args:
            data: What to sign. It gets no prefix.
        """
        return self._key.sign(data)

    def sign(self, domain: str, message: Message, key_id: bytes = b"") -> Signed:
        """Sign a protobuf message for one use.

        Args:
            domain: The use, such as "command". Its prefix is signed too, so the signature serves no other.
            message: What to sign.
            key_id: For a service, which of its keys this is.
        """
        body = message.SerializeToString()
        return Signed(body=body, signature=self._key.sign(prefix(domain) + body), key_id=key_id)
