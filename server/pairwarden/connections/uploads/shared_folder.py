"""Opens a file in the shared folder. No link is followed, so neither a name nor a race leads out of it."""

import errno
import os
import stat
from contextlib import ExitStack
from pathlib import Path, PurePath
from typing import BinaryIO

from pairwarden.errors import PairwardenError

_IS_A_LINK = "It is a link, or lies behind one, and links are not followed."


def open_shared(folder: Path | None, name: str) -> BinaryIO:
    """`name` starts at the folder, or is a whole path within it."""
    if folder is None:
        raise PairwardenError(
            "NOT_CONFIGURED",
            "The owner shares no folder, so only an earlier result's uri can be sent as a file.",
            next_step="Ask the owner to set share under [files] in config.toml, and to put the file in that folder.",
        )
    path = PurePath(name)
    path = path.relative_to(folder) if path.is_relative_to(folder) else path
    if path.anchor or not path.parts or ".." in path.parts or "\0" in name or (os.name == "nt" and ":" in str(path)):
        raise _refused("Its name leads out of the shared folder.")
    try:
        file = os.fdopen((_open_each if os.open in os.supports_dir_fd else _open_and_compare)(folder, path), "rb")
    except (OSError, UnicodeError) as error:
        reasons = {errno.ENOENT: "The shared folder has no file of that name.", errno.ELOOP: _IS_A_LINK}
        why = reasons.get(getattr(error, "errno", 0)) or f"{getattr(error, 'strerror', 'Its name cannot be spelt')}."
        raise _refused(why) from None
    return file


def _open_each(folder: Path, path: PurePath) -> int:
    with ExitStack() as stack:
        stack.callback(os.close, parent := os.open(folder, os.O_RDONLY | os.O_DIRECTORY))
        for part in path.parts:
            # Without O_NONBLOCK, a pipe would wait for a writer.
            parent = os.open(part, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK | os.O_NOCTTY, dir_fd=parent)
            stack.callback(os.close, parent)
        _require_plain_file(parent)
        return os.dup(parent)


def _open_and_compare(folder: Path, path: PurePath) -> int:
    """For Windows, where the folders of an open file cannot be renamed."""
    expected = folder.resolve() / path
    with expected.open("rb") as file:
        if expected.resolve() != expected or not os.path.samestat(os.fstat(file.fileno()), expected.lstat()):
            raise _refused(_IS_A_LINK)
        _require_plain_file(file.fileno())
        return os.dup(file.fileno())


def _require_plain_file(descriptor: int) -> None:
    status = os.fstat(descriptor)
    if not stat.S_ISREG(status.st_mode):
        raise _refused("It is not an ordinary file.")
    if status.st_nlink > 1:
        raise _refused("It is a hard link, whose other name may lie outside the shared folder.")


def _refused(why: str) -> PairwardenError:
    next_step = "Give an earlier result's uri, or the name of an ordinary file in the folder that the owner shares."
    return PairwardenError("INVALID_ARGUMENTS", f"The file cannot be sent. {why}", next_step=next_step)
