"""A secp256k1 key held in this process."""

import re
import secrets
from collections.abc import Callable
from typing import Self

from eth_hash.auto import keccak

from pairwarden_signing.addresses import checksum_address
from pairwarden_signing.errors import InvalidKey
from pairwarden_signing.evm_signer import EvmSigner
from pairwarden_signing.keystore import decrypt_keystore, encrypt_keystore
from pairwarden_signing.recovery_phrases import refuse_recovery_phrase
from pairwarden_signing.transfers import Transaction, TransferAuthorization

_CURVE_ORDER = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141


class EvmKey(EvmSigner):
    def __init__(self, secret: bytes) -> None:
        if len(secret) != 32:
            raise InvalidKey(f"an EVM key is 32 bytes long, and this one has {len(secret)}")
        if not 0 < int.from_bytes(secret) < _CURVE_ORDER:
            raise InvalidKey("the key is outside the range of secp256k1 keys")
        self._secret = bytes(secret)
        public_key, self._sign_digest = _load(self._secret)
        self._address = checksum_address("0x" + keccak(public_key)[-20:].hex())

    @classmethod
    def generate(cls) -> Self:
        return cls((1 + secrets.randbelow(_CURVE_ORDER - 1)).to_bytes(32))

    @classmethod
    def from_hex(cls, text: str) -> Self:
        """A key as people paste it: `0x` is optional, and spaces and surrounding quotes are ignored."""
        refuse_recovery_phrase(text)
        digits = "".join(text.split()).strip("\ufeff'\"").lower().removeprefix("0x")
        if not re.fullmatch(r"[0-9a-f]*", digits):
            raise InvalidKey("a private key is 64 hexadecimal digits, and this text has other characters")
        if len(digits) != 64:
            hint = ", as an address does" if len(digits) == 40 else ""
            raise InvalidKey(f"a private key is 64 hexadecimal digits, and this text has {len(digits)}{hint}")
        return cls(bytes.fromhex(digits))

    @classmethod
    def from_keystore(cls, json_text: str, password: str) -> Self:
        """Open a Web3 Secret Storage file. This takes about a second, by design of the format."""
        return cls(decrypt_keystore(json_text, password))

    def to_keystore(self, password: str) -> str:
        """The key as Web3 Secret Storage JSON text, which other wallets import."""
        return encrypt_keystore(self._secret, password)

    def export_secret(self) -> bytes:
        return self._secret

    @property
    def address(self) -> str:
        return self._address

    def _sign_text(self, text: str) -> bytes:
        body = text.encode()
        return self._sign_digest(keccak(b"\x19Ethereum Signed Message:\n%d%b" % (len(body), body)))

    def _sign_authorization(self, authorization: TransferAuthorization) -> bytes:
        return self._sign_digest(authorization.digest(self._address))

    def _sign_transfer(self, transfer: Transaction) -> bytes:
        return self._sign_digest(keccak(transfer.unsigned()))


def _load(secret: bytes) -> tuple[bytes, Callable[[bytes], bytes]]:
    """The 64-byte public key, and a function that signs a digest.

    eth-account reaches coincurve through eth-keys, which derives the public key again for every
    signature. So we hold the coincurve key ourselves, and use eth-keys where coincurve has no wheel.
    """
    try:
        import coincurve
    except ImportError:
        from eth_keys.datatypes import PrivateKey

        portable = PrivateKey(secret)
        return portable.public_key.to_bytes(), lambda digest: portable.sign_msg_hash(digest).to_bytes()
    key = coincurve.PrivateKey(secret)
    return key.public_key.format(compressed=False)[1:], lambda digest: key.sign_recoverable(digest, hasher=None)
