"""A Solana key held in this process."""

import json
import re
import secrets
from typing import Self

from solders.keypair import Keypair
from solders.message import MessageV0, to_bytes_versioned
from solders.signature import Signature

from pairwarden_signing.errors import InvalidKey
from pairwarden_signing.recovery_phrases import refuse_recovery_phrase
from pairwarden_signing.solana.signer import SolanaSigner
from pairwarden_signing.solana.transfer import is_address

_KEYGEN_FILE = re.compile(r"\[[0-9]{1,3}(?:,[0-9]{1,3}){0,255}\]")


class SolanaKey(SolanaSigner):
    def __init__(self, seed: bytes) -> None:
        if len(seed) != 32:
            raise InvalidKey(f"a Solana seed is 32 bytes long, and this one has {len(seed)}")
        self._keypair = Keypair.from_seed(seed)  # `str()` of it is the secret
        self._address = str(self._keypair.pubkey())

    @classmethod
    def generate(cls) -> Self:
        return cls(secrets.token_bytes(32))

    @classmethod
    def from_text(cls, text: str) -> Self:
        """The array in a `solana-keygen` file, or the base58 that wallets export. Spaces and quotes are ignored."""
        refuse_recovery_phrase(text)
        text = "".join(text.split()).strip("\ufeff'\"")
        pair = _keygen_bytes(text) if text.startswith("[") else _base58_bytes(text)
        key = cls(pair[:32])
        if bytes(key._keypair) != pair:
            raise InvalidKey("the two halves of this key do not belong together, so it is damaged or mistyped")
        return key

    def to_keygen_file(self) -> str:
        """The key in the clear, as `solana-keygen` writes it."""
        return json.dumps(list(bytes(self._keypair)), separators=(",", ":"))

    def to_base58(self) -> str:
        """The key in the clear, as wallets import it."""
        return str(self._keypair)

    def export_secret(self) -> bytes:
        return bytes(self._keypair)[:32]

    @property
    def address(self) -> str:
        return self._address

    def _sign_text(self, text: str) -> Signature:
        return self._keypair.sign_message(text.encode())

    def _sign(self, message: MessageV0) -> Signature:
        return self._keypair.sign_message(to_bytes_versioned(message))


def _keygen_bytes(text: str) -> bytes:
    numbers = [int(number) for number in text[1:-1].split(",")] if _KEYGEN_FILE.fullmatch(text) else []
    if len(numbers) != 64 or max(numbers) > 255:
        raise InvalidKey("a solana-keygen file is a list of 64 numbers from 0 to 255, and this text is not")
    return bytes(numbers)


def _base58_bytes(text: str) -> bytes:
    if is_address(text):
        raise InvalidKey("this is as short as an address; a Solana private key has about 88 characters")
    try:
        # A signature is 64 bytes of base58 too. Older solders panics when Keypair is given bad text.
        return bytes(Signature.from_string(text))
    except ValueError:
        raise InvalidKey("a Solana private key is about 88 characters of base58, and this text is not") from None
