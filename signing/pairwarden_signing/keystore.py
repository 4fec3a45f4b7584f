"""Web3 Secret Storage (keystore JSON), through eth-account, which is imported late because it is slow."""

import json
import sys
from typing import TYPE_CHECKING, Any

from pairwarden_signing.errors import InvalidKey

if TYPE_CHECKING:
    from eth_account import Account

MAX_KEYSTORE_CHARACTERS = 65_536
# A file names its own cost. These allow at least four times what wallets write, and no endless wait.
MAX_SCRYPT_WORK = 2**23
MAX_PBKDF2_ROUNDS = 10_000_000


def encrypt_keystore(secret: bytes, password: str) -> str:
    if not password:
        raise InvalidKey("a keystore needs a password that is not empty")
    return json.dumps(_account().encrypt(secret, password, kdf="scrypt"))


def decrypt_keystore(json_text: str, password: str) -> bytes:
    if len(json_text) > MAX_KEYSTORE_CHARACTERS:
        raise InvalidKey(f"a keystore file has at most {MAX_KEYSTORE_CHARACTERS} characters")
    try:
        document = json.loads(json_text.removeprefix("\ufeff"))
        _check_cost(document)
        return bytes(_account().decrypt(document, password))
    except (ValueError, LookupError, TypeError, AttributeError, NotImplementedError, RecursionError) as error:
        wrong_password = str(error) == "MAC mismatch"
    # Raised out here so that the cause, which may hold the text, is not attached.
    if wrong_password:
        raise InvalidKey("the password does not open this keystore")
    raise InvalidKey("the text is not a version 3 keystore file")


def _account() -> "type[Account]":
    # The import raises the recursion limit to 100,000, at which deeply nested JSON crashes the process.
    limit = sys.getrecursionlimit()
    from eth_account import Account

    sys.setrecursionlimit(limit)
    return Account


def _check_cost(document: dict[str, Any]) -> None:
    crypto = {name.lower(): value for name, value in document.items()}["crypto"]
    cost = {name: int(crypto["kdfparams"].get(name, 1)) for name in ("n", "r", "p", "c", "dklen")}
    scrypt_work = cost["n"] * cost["r"] * cost["p"]
    if scrypt_work > MAX_SCRYPT_WORK or cost["c"] > MAX_PBKDF2_ROUNDS or cost["dklen"] > 64:
        raise InvalidKey("the keystore asks for more time or memory than any wallet does")
