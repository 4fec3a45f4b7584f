"""Where the key that opens the vault is kept: the OS keychain, a passphrase, or a private file.

Every function here may block, on a keychain prompt or on scrypt: call it on a worker thread.
"""

import contextlib
import hashlib
import secrets
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from pairwarden import redaction
from pairwarden.errors import PairwardenError
from pairwarden.files import write_private
from pairwarden.settings.model import Settings
from pairwarden.settings.values import decode_text
from pairwarden.store import keychain
from pairwarden.store.database_file import KEY_FILE

KEPT_IN = {"file": "key file", "keychain": "keychain entry", "passphrase": "passphrase"}
SEALED_UNDER = {
    "keychain": "under the OS keychain",
    "passphrase": "under a passphrase",
    "file": "under a key file in the same folder",
}
SCRYPT_COST = {"n": 2**15, "r": 8, "p": 3}
MAX_PASSPHRASE_BYTES = 4096

_RESTORE = "run `pairwarden keys restore FILE` with a backup"

T = TypeVar("T")
Custody = dict[str, Any]  # how to find the key again; stored in the clear


def new_custody(settings: Settings, folder: Path) -> tuple[Custody, bytes]:
    custody: Custody = {"method": _choose_method(settings)}
    if custody["method"] == "passphrase":
        custody |= {"salt": secrets.token_hex(16), **SCRYPT_COST}
    elif custody["method"] == "keychain":
        custody["account"] = f"vault-{secrets.token_hex(8)}"
        _ask(keychain.call, "set_password", custody["account"], secrets.token_hex(32))
    else:
        try:
            write_private(folder / KEY_FILE, secrets.token_hex(32).encode(), replace=False)
        except OSError as error:
            fix = "check that the folder can be written, and that its disk is not full"
            raise locked(f"{folder / KEY_FILE} cannot be written ({error.strerror}).", fix) from None
    return custody, fetch_key(custody, settings, folder)


def fetch_key(custody: Custody, settings: Settings, folder: Path) -> bytes:
    """Only ever reads: a key that cannot be found is an error, never a reason to make another."""
    if custody["method"] == "passphrase":
        cost = {name: custody[name] for name in SCRYPT_COST}
        return stretch(_passphrase(settings), bytes.fromhex(custody["salt"]), cost)
    if custody["method"] == "keychain":
        if key := _as_key(_ask(keychain.call, "get_password", custody["account"]) or ""):
            return key
        problem = f"The OS keychain has no usable entry {custody['account']} for these keys."
        raise locked(problem, f"unlock the keychain that sealed them, or {_RESTORE}")
    if key := _read_key_file(folder):
        return key
    raise locked(f"{folder / KEY_FILE} is missing, damaged or unreadable.", f"put it back, or {_RESTORE}")


def forget(custody: Custody, folder: Path) -> None:
    """Removes a keychain entry or key file that no longer seals anything. Failing to is harmless."""
    with contextlib.suppress(PairwardenError, OSError):
        if custody["method"] == "keychain":
            _ask(keychain.call, "delete_password", custody["account"])
        elif custody["method"] == "file":
            (folder / KEY_FILE).unlink()


def set_damaged_key_file_aside(folder: Path) -> None:
    path = folder / KEY_FILE
    if path.exists() and _read_key_file(folder) is None:
        path.rename(path.with_name(f"{KEY_FILE}.damaged-{secrets.token_hex(4)}"))


def stretch(passphrase: str, salt: bytes, cost: dict[str, int]) -> bytes:
    """Normalised first: systems differ in how they spell an accented letter."""
    text = unicodedata.normalize("NFC", passphrase).encode(errors="surrogateescape")
    return hashlib.scrypt(text, salt=salt, maxmem=2**30, dklen=32, **cost)


def read_passphrase_file(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_PASSPHRASE_BYTES + 1)
        passphrase = decode_text(raw).rstrip("\r\n") if len(raw) <= MAX_PASSPHRASE_BYTES else ""
    except (OSError, ValueError):
        passphrase = ""
    if not passphrase:
        problem = f"The passphrase file {path} is missing, empty, unreadable or over {MAX_PASSPHRASE_BYTES} bytes."
        raise locked(problem, "fix that file")
    redaction.remember(passphrase, permanent=True)
    return passphrase


def locked(problem: str, fix: str) -> PairwardenError:
    return PairwardenError(
        "KEYS_LOCKED",
        f"{problem} No new key was made.",
        next_step=f"Ask the owner to {fix}, then check with `pairwarden doctor`.",
    )


def _choose_method(settings: Settings) -> str:
    if settings.keys.seal != "auto":
        return settings.keys.seal
    if settings.database.url is not None:
        return "passphrase"  # replicas share neither a keychain nor a file
    if _ask(keychain.exists):
        return "keychain"
    return "passphrase" if settings.keys.passphrase or settings.keys.passphrase_file else "file"


def _as_key(text: str) -> bytes | None:
    try:
        key = bytes.fromhex(text)
    except ValueError:
        return None
    return key if len(key) == 32 else None


def _read_key_file(folder: Path) -> bytes | None:
    try:
        return _as_key(decode_text((folder / KEY_FILE).read_bytes()))
    except (OSError, ValueError):
        return None


def _ask(question: Callable[..., T], *arguments: str) -> T:
    try:
        return question(*arguments)
    except keychain.OutOfReach as error:
        raise locked(error.problem, error.fix) from None


def _passphrase(settings: Settings) -> str:
    if settings.keys.passphrase is not None:
        return settings.keys.passphrase.get_secret_value()
    if (path := settings.keys.passphrase_file) is None:
        fix = "set passphrase_file under [keys] in config.toml, or PAIRWARDEN_PASSPHRASE"
        raise locked("The keys need a passphrase, and none is set.", fix)
    return read_passphrase_file(path)
