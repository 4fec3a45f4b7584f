"""Web3 Secret Storage (keystore JSON), through eth-account, which is imported late because it is slow.

A keystore's MAC covers neither its cipher's name nor its IV, and any 32 bytes are a key. So a file that is read
wrongly opens as another wallet, and only the address in it can tell.
"""

import hashlib
import hmac
import json
import re
import sys
import unicodedata
from typing import TYPE_CHECKING, Any, Literal

from eth_hash.auto import keccak

from pairwarden_signing.errors import InvalidKey

if TYPE_CHECKING:
    from eth_account import Account

MAX_KEYSTORE_CHARACTERS = 65_536
# A file names its own cost. These allow at least four times what wallets write, and no endless wait.
MAX_SCRYPT_WORK = 2**23
MAX_PBKDF2_ROUNDS = 10_000_000

_FORMS: tuple[Literal["NFC", "NFD", "NFKC", "NFKD"], ...] = ("NFC", "NFD", "NFKC", "NFKD")
_CTR, _CBC = "aes-128-ctr", "aes-128-cbc"
_HEX = r"(?:0x)?(?:[0-9a-f]{2})+"
_WRONG_PASSWORD = "MAC mismatch"  # eth-account's words


def encrypt_keystore(secret: bytes, password: str) -> str:
    if not password:
        raise InvalidKey("a keystore needs a password that is not empty")
    return json.dumps(_account().encrypt(secret, password, kdf="scrypt"))


def decrypt_keystore(json_text: str, password: str) -> bytes:
    if len(json_text) > MAX_KEYSTORE_CHARACTERS:
        raise InvalidKey(f"a keystore file has at most {MAX_KEYSTORE_CHARACTERS} characters")
    problem = "the password does not open this keystore"
    # Systems differ in how they spell an accent. Wallets built on ethers normalise the password, and others do not.
    for spelling in dict.fromkeys((password, *(unicodedata.normalize(form, password) for form in _FORMS))):
        try:
            return _open(json.loads(json_text.removeprefix("\ufeff"), object_pairs_hook=_lower_keys), spelling)
        except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
            if str(error) != _WRONG_PASSWORD:
                problem = f"the text is not a version 3 keystore file ({_fault(error)})"
                break
    raise InvalidKey(problem)  # out here, so that the cause, which may hold the text, is not attached


class _BadField(ValueError):
    pass


def _fault(error: Exception) -> str:
    """In our own words: a library's may quote the file."""
    if isinstance(error, json.JSONDecodeError):
        return f"line {error.lineno} is not valid JSON"
    if isinstance(error, _BadField):
        return f"its {error} is missing or wrong"
    return "it is laid out differently"


def _lower_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    return {name.lower(): value for name, value in pairs}


def _open(document: dict[str, Any], password: str) -> bytes:
    _field(document, "version", r"3(?:\.0)?")
    crypto = _checked(document.get("crypto"))
    named = re.fullmatch(r"(?:0x)?([0-9a-f]{40})", str(document.get("address", "")).strip().lower())
    cipher = crypto["cipher"]
    if cipher == _CTR:
        secret = bytes(_account().decrypt({"version": 3, "crypto": crypto}, password))
    elif cipher != _CBC:
        raise InvalidKey(f"the keystore's cipher is neither {_CTR} nor {_CBC}; export the key again from its wallet")
    elif named is None:
        raise InvalidKey(f"the keystore uses {_CBC} and names no address to check the key against")
    else:
        secret = _decrypt_cbc(crypto, password)
    if len(secret) in (30, 31):
        secret = secret.rjust(32, b"\0")  # early versions of geth left out a key's leading zeros
    if named and (len(secret) != 32 or _account().from_key(secret).address[2:].lower() != named[1]):
        raise InvalidKey(f"the keystore is for 0x{named[1]}, and the key in it is not that address's")
    return secret


def _checked(crypto: Any) -> dict[str, Any]:
    """The `crypto` object with each field in its plain form."""
    if not isinstance(crypto, dict):
        raise _BadField("crypto")
    kdf, given = _field(crypto, "kdf", "scrypt|pbkdf2"), crypto.get("kdfparams")
    names = ("dklen", "n", "r", "p") if kdf == "scrypt" else ("dklen", "c")
    cost: dict[str, Any] = {name: int(float(_field(given, name, r"[1-9]\d{0,14}(?:\.0)?"))) for name in names}
    work = cost["n"] * cost["r"] * cost["p"] if kdf == "scrypt" else 0
    if work > MAX_SCRYPT_WORK or cost.get("c", 0) > MAX_PBKDF2_ROUNDS or cost["dklen"] > 64:
        raise InvalidKey("the keystore asks for more time or memory than any wallet does")
    if kdf == "pbkdf2":
        cost["prf"] = _field(given, "prf", r"hmac-sha\d+")
    return {
        "cipher": _field(crypto, "cipher", ".+"),
        "cipherparams": {"iv": _field(crypto.get("cipherparams"), "iv", r"(?:0x)?[0-9a-f]{2,32}")},
        "kdf": kdf,
        "kdfparams": cost | {"salt": _field(given, "salt", _HEX)},
        **{name: _field(crypto, name, _HEX) for name in ("ciphertext", "mac")},
    }


def _field(table: Any, name: str, pattern: str) -> str:
    value = table.get(name) if isinstance(table, dict) else None
    if value is None or not re.fullmatch(pattern, text := str(value).strip().lower()):
        raise _BadField(name)
    return text


def _decrypt_cbc(crypto: dict[str, Any], password: str) -> bytes:
    """eth-account ignores the cipher's name, and would read this as CTR."""
    from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

    cost, text = crypto["kdfparams"], _bytes(crypto["ciphertext"])
    salt = _bytes(cost["salt"])
    if crypto["kdf"] == "scrypt":
        key = hashlib.scrypt(password.encode(), salt=salt, n=cost["n"], r=cost["r"], p=cost["p"], maxmem=2**31 - 1)
    else:
        key = hashlib.pbkdf2_hmac(cost["prf"].removeprefix("hmac-"), password.encode(), salt, cost["c"], 32)
    if not hmac.compare_digest(keccak(key[16:32] + text), _bytes(crypto["mac"])):
        raise ValueError(_WRONG_PASSWORD)
    cipher = Cipher(algorithms.AES(key[:16]), modes.CBC(_bytes(crypto["cipherparams"]["iv"])))
    return cipher.decryptor().update(text)[:32]  # with or without a block of padding


def _bytes(text: str) -> bytes:
    return bytes.fromhex(text.removeprefix("0x"))


def _account() -> "type[Account]":
    # The import raises the recursion limit to 100,000, at which deeply nested JSON crashes the process.
    limit = sys.getrecursionlimit()
    from eth_account import Account

    sys.setrecursionlimit(limit)
    return Account
