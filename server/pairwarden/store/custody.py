"""Where the key that opens the vault is kept: the OS keychain, a passphrase, or a private file.

Every function here may block, on a keychain prompt or on scrypt: call it on a worker thread.
"""

import hashlib
import secrets
from pathlib import Path
from typing import Any

from pairwarden import redaction
from pairwarden.errors import PairwardenError
from pairwarden.files import write_private
from pairwarden.settings.model import Settings
from pairwarden.settings.values import decode_text

KEY_FILE = "vault.key"
KEYCHAIN_SERVICE = "pairwarden"

Custody = dict[str, Any]  # how to find the key again; stored in the clear


def new_custody(settings: Settings, folder: Path) -> tuple[Custody, bytes]:
    custody: Custody = {"method": _choose_method(settings)}
    if custody["method"] == "passphrase":
        custody |= {"salt": secrets.token_hex(16), "n": 2**15, "r": 8, "p": 3}
    elif custody["method"] == "keychain":
        custody["account"] = f"vault-{secrets.token_hex(8)}"
        _keychain("set_password", custody["account"], secrets.token_hex(32))
    else:
        try:
            write_private(folder / KEY_FILE, secrets.token_hex(32).encode(), replace=False)
        except OSError as error:
            raise locked(f"{folder / KEY_FILE} cannot be written ({error.strerror}).", "make room for it") from None
    return custody, fetch_key(custody, settings, folder)


def fetch_key(custody: Custody, settings: Settings, folder: Path) -> bytes:
    """Only ever reads: a key that cannot be found is an error, never a reason to make another."""
    if custody["method"] == "passphrase":
        cost = {name: custody[name] for name in ("n", "r", "p")}
        salt = bytes.fromhex(custody["salt"])
        return hashlib.scrypt(_passphrase(settings).encode(), salt=salt, maxmem=2**30, dklen=32, **cost)
    if custody["method"] == "keychain":
        if (found := _keychain("get_password", custody["account"])) is None:
            raise locked("The OS keychain has no entry for these keys.", "unlock the keychain that sealed them")
        return bytes.fromhex(found)
    try:
        return bytes.fromhex((folder / KEY_FILE).read_text(encoding="ascii"))
    except (OSError, ValueError):
        raise locked(f"{folder / KEY_FILE} is missing or damaged.", "restore it from a backup") from None


def locked(problem: str, mend: str) -> PairwardenError:
    return PairwardenError(
        "KEYS_LOCKED",
        f"{problem} No new key was made.",
        next_step=f"Ask the owner to {mend}, then check with `pairwarden doctor`.",
    )


def _choose_method(settings: Settings) -> str:
    if settings.keys.seal != "auto":
        return settings.keys.seal
    if settings.database.url is not None:
        return "passphrase"  # replicas share neither a keychain nor a file
    if _has_keychain():
        return "keychain"
    return "passphrase" if settings.keys.passphrase or settings.keys.passphrase_file else "file"


def _has_keychain() -> bool:
    import keyring

    return keyring.get_keyring().priority >= 1  # keyring's own mark for a backend that it recommends


def _keychain(action: str, *arguments: str) -> str | None:
    import keyring

    try:
        answer: str | None = getattr(keyring, action)(KEYCHAIN_SERVICE, *arguments)
    except Exception as error:  # noqa: BLE001 - each platform's backend raises its own kinds
        problem = f"The OS keychain is locked or out of reach ({type(error).__name__})."
        raise locked(problem, "unlock it") from None
    return answer


def _passphrase(settings: Settings) -> str:
    if settings.keys.passphrase is not None:
        return settings.keys.passphrase.get_secret_value()
    if (path := settings.keys.passphrase_file) is None:
        raise locked("The keys need a passphrase, and none is set.", "set PAIRWARDEN_PASSPHRASE_FILE")
    try:
        passphrase = decode_text(path.read_bytes()).rstrip("\r\n")
    except (OSError, ValueError):
        passphrase = ""
    if not passphrase:
        raise locked(f"The passphrase file {path} is missing, empty or unreadable.", "mend that file")
    redaction.remember(passphrase, permanent=True)
    return passphrase
