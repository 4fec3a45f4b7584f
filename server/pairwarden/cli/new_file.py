"""Where a command's long output goes: stdout, or a new file that only its user can read."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from pairwarden.errors import PairwardenError


@contextmanager
def destination(file: Path | None, *, keep_a_part: bool = False) -> Iterator[BinaryIO]:
    """A failure removes the file, since half of it would look whole."""
    if file is None:
        yield sys.stdout.buffer
        return
    try:
        stream = open(file, "xb", opener=lambda path, flags: os.open(path, flags, 0o600))  # noqa: SIM115
        try:
            with stream:
                yield stream
        except BaseException:
            if not keep_a_part:
                file.unlink()
            raise
    except OSError as error:
        message = f"{file} cannot be written: {error.strerror}."
        raise PairwardenError("INVALID_ARGUMENTS", message, next_step="Name a new file, where there is room.") from None
