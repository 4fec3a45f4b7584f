"""A host's settings file on disk. It is the owner's: a change is whole or absent, and backed up first."""

import contextlib
import itertools
import os
import stat
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pairwarden.errors import PairwardenError
from pairwarden.files import write_private
from pairwarden.owner.hosts.syntax import BrokenConfig
from pairwarden.settings.values import decode_text

# Claude Code keeps its project history in the same file, which can reach several megabytes.
MAX_BYTES = 32 * 1024 * 1024

_ENCODINGS = ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")


@dataclass(frozen=True)
class Outcome:
    changed: bool
    backup: Path | None = None


class ConfigFile:
    """The file as it was when this object was made. A missing file reads as empty."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._raw = _read(path)
        try:
            self.text = decode_text(self._raw or b"")
        except ValueError as error:
            problem, _, fix = str(error).partition("; ")
            raise BrokenConfig(problem, f"Open it in an editor and {fix}.") from None

    def backups(self) -> Iterator[Path]:
        """The backups that exist, oldest first."""
        return itertools.takewhile(Path.is_file, self._backup_names())

    def replace(self, text: str) -> Path | None:
        """Writes the text in the file's own encoding, and returns the backup of what was there."""
        target = self.path.resolve()  # so that a link into a dotfiles repository stays a link
        status = None if self._raw is None else target.stat()
        if status and not (status.st_mode & stat.S_IWUSR and os.access(target, os.W_OK)):
            raise BrokenConfig("it is read-only", "Make it writable.")
        content = self._encode(text)
        backup = None if self._raw is None else self._back_up(self._raw)
        if _read(self.path) != self._raw:
            raise BrokenConfig("another program changed it just now", "Quit the host.")
        write_private(target, content)
        if status:
            _copy_access(status, target)
        return backup

    def _encode(self, text: str) -> bytes:
        spellings = itertools.product(_ENCODINGS, ("", "\ufeff"))
        raw = self._raw or b""
        encoding, mark = next(each for each in spellings if (each[1] + self.text).encode(each[0]) == raw)
        try:
            return (mark + text).encode(encoding)
        except UnicodeEncodeError:
            raise BrokenConfig("it cannot hold a path that is not Unicode", "Use another folder.") from None

    def _back_up(self, raw: bytes) -> Path:
        """Private whatever the original's mode: other servers' entries often hold secrets."""
        names = self._backup_names()
        while True:
            backup = next(names)
            write_private(backup, raw, replace=False)
            if backup.is_file() and backup.read_bytes() == raw:
                return backup

    def _backup_names(self) -> Iterator[Path]:
        for number in itertools.count(1):
            yield self.path.with_name(f"{self.path.name}.pairwarden-backup-{number}")


def _read(path: Path) -> bytes | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    if not stat.S_ISREG(status.st_mode):
        raise BrokenConfig("it is not a file", "Give --config-file the settings file itself.")
    if status.st_size > MAX_BYTES:
        raise BrokenConfig(f"it is larger than {MAX_BYTES // 2**20} MiB", "Check that it is the right file.")
    return path.read_bytes()


def _copy_access(status: os.stat_result, target: Path) -> None:
    if hasattr(os, "chown"):
        with contextlib.suppress(PermissionError):  # only root may give a file away, and only root needs to
            os.chown(target, status.st_uid, status.st_gid)
    with contextlib.suppress(PermissionError):  # a Windows or FAT drive has no modes
        target.chmod(stat.S_IMODE(status.st_mode))


@contextlib.contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenConfig as error:
        place = f"{path}, line {error.line}" if error.line else str(path)
        message, fix = f"{place}: {error.problem}.", error.fix
    except OSError as error:
        message = f"{path}: it cannot be read or written ({error.strerror})."
        fix = "Check the path, its permissions and the free disk space."
    else:
        return
    raise PairwardenError("NOT_CONFIGURED", message, next_step=f"{fix} Then try again; the file was left alone.")
