"""A stream encrypted under a passphrase, a megabyte at a time.

The file is the format's line, a salt, and chunks sealed with AES-256-GCM. Each chunk's nonce holds its number and
whether it is the last (the STREAM construction, as in age), so none can be changed, moved, dropped or added.
"""

import io
import secrets
from typing import Any, BinaryIO

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from pairwarden.errors import PairwardenError
from pairwarden.store.custody import stretch

FORMAT = b"pairwarden backup 1\n"
CHUNK_BYTES = 1024 * 1024

_COST = {"n": 2**17, "r": 8, "p": 1}  # part of the format, so that a file cannot name its own
_SALT_BYTES = _TAG_BYTES = 16


class Encrypting(io.RawIOBase):
    def __init__(self, file: BinaryIO, passphrase: str) -> None:
        salt = secrets.token_bytes(_SALT_BYTES)
        self._file = file
        self._cipher = AESGCM(stretch(passphrase, salt, _COST))
        self._pending = bytearray()
        self._number = 0
        file.write(FORMAT + salt)
        self._seal(b"")  # an empty first chunk tells a wrong passphrase from damage further on

    def write(self, data: Any) -> int:
        self._pending += data
        while len(self._pending) >= CHUNK_BYTES:
            self._seal(bytes(self._pending[:CHUNK_BYTES]))
            del self._pending[:CHUNK_BYTES]
        return len(data)

    def finish(self) -> None:
        """The last chunk is the only one after the first that is not full."""
        self._seal(bytes(self._pending), is_last=True)

    def _seal(self, chunk: bytes, is_last: bool = False) -> None:
        self._file.write(self._cipher.encrypt(_nonce(self._number, is_last), chunk, FORMAT))
        self._number += 1


class Decrypting(io.RawIOBase):
    """Gives only bytes that have been checked. `file` stands after the format's line."""

    def __init__(self, file: BinaryIO, passphrase: str) -> None:
        self._file = file
        self._cipher = AESGCM(stretch(passphrase, file.read(_SALT_BYTES), _COST))
        self._opened = io.BytesIO()
        self._number = 0
        self._is_at_end = False
        try:
            self._open(file.read(_TAG_BYTES))
        except InvalidTag:
            raise refusal("The passphrase does not open this backup.", "Try again.") from None

    def read(self, size: int = -1) -> bytes:
        while not (data := self._opened.read(size)) and not self._is_at_end:
            sealed = self._file.read(CHUNK_BYTES + _TAG_BYTES)
            self._is_at_end = len(sealed) < CHUNK_BYTES + _TAG_BYTES
            try:
                self._open(sealed)
            except InvalidTag:
                raise refusal("The backup is damaged or cut short.", "Copy it again, or use another.") from None
        return data

    def finish(self) -> None:
        while self.read(CHUNK_BYTES):
            pass

    def _open(self, sealed: bytes) -> None:
        self._opened = io.BytesIO(self._cipher.decrypt(_nonce(self._number, self._is_at_end), sealed, FORMAT))
        self._number += 1


def read_format(file: BinaryIO) -> None:
    if (start := file.read(len(FORMAT))) == FORMAT:
        return
    if start.startswith(FORMAT[:-2] + b"1\r"):
        raise refusal("The backup was copied as text, which changed it.", "Copy it again as a binary file.")
    if start.startswith(FORMAT[:-2]):
        raise refusal("This backup has a format that this version cannot read.", "Upgrade Pairwarden.")
    if b"pairwarden key backup" in start + file.read(100):
        raise refusal("This backup holds keys only.", "Run `pairwarden keys restore FILE`.")
    raise refusal("This is not a Pairwarden backup.", "Name a file that `pairwarden backup FILE` wrote.")


def refusal(problem: str, next_step: str) -> PairwardenError:
    return PairwardenError("INVALID_ARGUMENTS", f"{problem} Nothing was changed.", next_step=next_step)


def _nonce(number: int, is_last: bool) -> bytes:
    return number.to_bytes(11) + is_last.to_bytes()
