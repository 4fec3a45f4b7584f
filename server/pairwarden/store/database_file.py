"""The SQLite file as a file: whether a new one may be made, and whether the open one is still the one with its name."""

import os
import re
from contextlib import suppress
from pathlib import Path

from pairwarden.errors import StoreUnavailable
from pairwarden.files import write_private
from pairwarden.settings.home import DATABASE_FILE

KEY_FILE = "vault.key"
KEYS_NOTE = "has-keys.txt"
SET_ASIDE = "before-restore-"

_NOTE = f"This folder's keys are in {DATABASE_FILE}. While this note is here, Pairwarden makes no new wallet.\n"
# "pairwarden (conflicted copy).db", "pairwarden-LAPTOP.db", "pairwarden.db.sync-conflict-1", ".pairwarden.db.icloud"
_COPY = re.compile(r"\.?pairwarden.*\.db(?!.*-(?:wal|shm|journal)\b).*", re.IGNORECASE)
_DRAFT = re.compile(rf"\.{re.escape(DATABASE_FILE)}\.\w{{8}}")

Identity = tuple[tuple[int, int] | None, ...]


def identity(path: Path) -> Identity:
    """Which files have the names of the database and of its write-ahead log."""
    return _inode(os.fspath(path)), _inode(f"{path}-wal")


def copies(folder: Path) -> list[str]:
    """Such as a sync client leaves when two computers have changed the database."""
    names = _names(folder)
    return [name for name in names if _COPY.fullmatch(name) and name != DATABASE_FILE and not _DRAFT.fullmatch(name)]


def signs_of_use(folder: Path) -> list[str]:
    """What shows that the folder has had a database."""
    left = (KEYS_NOTE, KEY_FILE, f"{DATABASE_FILE}-wal", SET_ASIDE)
    signs = copies(folder) + [name for name in _names(folder) if name.startswith(left)]
    if any(folder.glob("results/file_*")):
        signs.append("bought files")
    return signs


def is_new(path: Path) -> bool:
    """Whether a database may be made here. Refuses where one has been lost, before SQLite can delete its log."""
    signs = signs_of_use(path.parent)  # first, since another process may be making both right now
    try:
        if path.stat().st_size == 0:
            raise lost(f"{path} is empty (0 bytes).")
    except FileNotFoundError:
        if signs:
            raise lost(f"{path} is missing, but the folder has been used: it holds {', '.join(signs[:3])}.") from None
        return True
    return False


def note_keys(folder: Path) -> None:
    """Under a keychain or a passphrase, nothing else would show that a lost database held keys."""
    with suppress(OSError):
        if not (folder / KEYS_NOTE).exists():
            write_private(folder / KEYS_NOTE, _NOTE.encode(), replace=False)


def lost(problem: str) -> StoreUnavailable:
    return StoreUnavailable(
        f"{problem} No new wallet was made, since the old one may hold money.",
        next_step="The owner must put the database back, or run `pairwarden restore FILE --replace` with a backup. "
        "For a backup of the keys alone, or a new wallet, rename the folder first, and keep it.",
    )


def _names(folder: Path) -> list[str]:
    try:
        return sorted(entry.name for entry in folder.iterdir())
    except OSError:
        return []


def _inode(path: str) -> tuple[int, int] | None:
    try:
        status = os.stat(path)  # noqa: PTH116 - before every transaction
    except FileNotFoundError:
        return None
    return status.st_dev, status.st_ino
