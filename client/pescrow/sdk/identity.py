"""A member's private key, and its file."""

import json
import os
import secrets
from pathlib import Path

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.scrypt import Scrypt

from pescrow.errors import NewerFormat, SetupError
from pescrow.files import PathLike, create, read_small
from pescrow.record.keys import Signer
from pescrow.text import quoted

FORMAT = 1


class PassphraseNeeded(SetupError):
    """The key is protected, and no passphrase was given."""


def _cipher(passphrase: str, salt: bytes) -> AESGCM:
    return AESGCM(
        Scrypt(salt, length=32, n=2**17, r=8, p=1).derive(passphrase.encode(errors="surrogateescape"))
    )


class Identity(Signer):
    """An Ed25519 key with a printed name. `person` is the half to hand out."""

    def __init__(self, name: str, secret: bytes) -> None:
        super().__init__(name, secret)
        self._secret = secret

    @classmethod
    def generate(cls, name: str) -> "Identity":
        return cls(name, secrets.token_bytes(32))

    def save(self, path: PathLike, passphrase: str | None = None) -> None:
        """Write `path`, which only its owner can read, and the public half to `path`.pub."""
        name, public = self.person.name, Path(f"{path}.pub")
        document = {"format": FORMAT, "name": name, "key": self._secret.hex()}
        if passphrase:
            salt, nonce = secrets.token_bytes(16), secrets.token_bytes(12)
            locked = _cipher(passphrase, salt).encrypt(nonce, self._secret, name.encode())
            document |= {"key": locked.hex(), "salt": salt.hex(), "nonce": nonce.hex()}
        if public.exists():
            raise SetupError(
                f"{quoted(public, 200)} exists, and a key is never overwritten. Choose another name."
            )
        create(Path(path), json.dumps(document, indent=2) + "\n", private=True)
        create(public, self.person.to_text())

    @classmethod
    def load(cls, path: PathLike, passphrase: str | None = None) -> "Identity":
        """Read a key. The passphrase defaults to PESCROW_PASSPHRASE."""
        passphrase, where = passphrase or os.environ.get("PESCROW_PASSPHRASE"), quoted(path, 200)
        try:
            document = json.loads(read_small(path, "the identity"))
            if document["format"] > FORMAT:
                raise NewerFormat(f"The key {where} was written by a later release. Upgrade pescrow.")
            name, key = document["name"], bytes.fromhex(document["key"])
            if "salt" in document:
                if not passphrase:
                    raise PassphraseNeeded(f"The key {where} needs its passphrase. Set PESCROW_PASSPHRASE.")
                cipher = _cipher(passphrase, bytes.fromhex(document["salt"]))
                key = cipher.decrypt(bytes.fromhex(document["nonce"]), key, name.encode())
            return cls(name, key)
        except InvalidTag:
            raise SetupError(f"The passphrase does not open {where}. Try again.") from None
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise SetupError(
                f"{where} is not a private key. Use the file from `pescrow keygen`, without .pub."
            ) from None
