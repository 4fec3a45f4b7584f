"""Files that only their user may read."""

import contextlib
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


def private_folder(path: Path) -> Path:
    """Makes the folder and any missing parents, each closed to other users."""
    if not path.is_dir():
        private_folder(path.parent)
        path.mkdir(mode=0o700, exist_ok=True)
    return path


def write_private(path: Path, content: bytes, *, replace: bool = True) -> None:
    """Writes all or nothing. With `replace=False` an existing file wins, even one made at the same moment."""
    with contextlib.suppress(FileExistsError), writing_private(path, replace=replace) as file:
        file.write(content)


@contextlib.contextmanager
def writing_private(path: Path, *, replace: bool) -> Iterator[BinaryIO]:
    """A file that gets its name only once it is whole. With `replace=False` that may raise FileExistsError."""
    descriptor, name = tempfile.mkstemp(dir=private_folder(path.parent), prefix=f".{path.name}.")
    draft = Path(name)
    try:
        with os.fdopen(descriptor, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if replace:
            draft.replace(path)
        else:
            _name_if_free(draft, path)
        flush_folder(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def expand_user(path: Path | str) -> Path:
    """Leaves `~name` as it is where there is no such user, for which `Path.expanduser` raises."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def free_bytes(folder: Path) -> int:
    return shutil.disk_usage(folder).free


def is_open_to_others(path: Path) -> bool:
    """Always false on Windows, where access lists decide and the mode says nothing."""
    return os.name != "nt" and path.exists() and bool(path.stat().st_mode & 0o077)


def _name_if_free(draft: Path, path: Path) -> None:
    if sys.platform == "win32":
        draft.rename(path)  # which never replaces a file there
        return None
    import fcntl

    try:
        return os.link(draft, path)
    except FileExistsError:
        raise
    except OSError:
        pass  # FAT, shared folders and many network drives have no hard links
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):
            fcntl.flock(folder, fcntl.LOCK_EX)
        if os.path.lexists(path):
            raise FileExistsError(path)
        draft.rename(path)
    finally:
        os.close(folder)


def flush_folder(folder: Path) -> None:
    """A key file must survive a power cut whenever the record that points to it does."""
    with contextlib.suppress(OSError):  # Windows and some network drives cannot open a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
