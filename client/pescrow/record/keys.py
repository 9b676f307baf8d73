"""Ed25519 keys: a member's, and the service's."""

import base64
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import sha256
from typing import TypeVar

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from google.protobuf.message import DecodeError, Message

from pescrow.errors import InvalidRequest, SetupError
from pescrow.record.hashing import prefix
from pescrow.v1.log_pb2 import Signed

_M = TypeVar("_M", bound=Message)
_PUBLIC_TAG = "pescrow-identity-v1"
_ED25519 = b"\x01"


def parse(kind: type[_M], body: bytes) -> _M:
    try:
        return kind.FromString(body)
    except DecodeError:
        raise InvalidRequest(f"The bytes are not a valid {kind.__name__} message.") from None


def signed_by(key: bytes, domain: str, signed: Signed) -> bool:
    try:
        Ed25519PublicKey.from_public_bytes(key).verify(signed.signature, prefix(domain) + signed.body)
    except (InvalidSignature, ValueError):
        return False
    return True


@dataclass(frozen=True)
class Person:
    """The public half of an identity."""

    name: str
    key: bytes = field(repr=False)

    def __post_init__(self) -> None:
        if not 0 < len(self.name) <= 128 or not self.name.isprintable() or self.name != self.name.strip():
            raise InvalidRequest("A name must be 1 to 128 printable characters, with no space at either end.")
        if len(self.key) != 32:
            raise InvalidRequest("A public key must be 32 bytes.")

    @property
    def fingerprint(self) -> str:
        return sha256(self.key).hexdigest()[:16]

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
class LogKey:
    """The service's public key, written as a C2SP signed-note verifier key."""

    name: str
    key: bytes = field(repr=False)

    @cached_property
    def id(self) -> bytes:
        return sha256(self.name.encode() + b"\n" + _ED25519 + self.key).digest()[:4]

    def signed(self, domain: str, signed: Signed) -> bool:
        return signed.key_id == self.id and signed_by(self.key, domain, signed)

    def to_text(self) -> str:
        return f"{self.name}+{self.id.hex()}+{base64.b64encode(_ED25519 + self.key).decode()}\n"

    @classmethod
    def from_text(cls, text: str) -> "LogKey":
        try:
            name, _, encoded = text.strip().split("+", 2)
            found = cls(name, base64.b64decode(encoded, validate=True)[1:])
            if len(found.key) == 32 and found.to_text().strip() == text.strip():
                return found
        except ValueError:
            pass
        raise SetupError("This is not a service's log key. Use the log.pub that its operator gave you.")


class Signer:
    """A private key with a name."""

    def __init__(self, name: str, secret: bytes) -> None:
        self._key = Ed25519PrivateKey.from_private_bytes(secret)
        self.person = Person(name, self._key.public_key().public_bytes_raw())

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.person.name!r} {self.person.fingerprint}>"

    def sign(self, domain: str, message: Message, key_id: bytes = b"") -> Signed:
        body = message.SerializeToString()
        return Signed(body=body, signature=self._key.sign(prefix(domain) + body), key_id=key_id)
