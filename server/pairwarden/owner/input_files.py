"""Lists that the owner gives as files, read within their limits. It imports little, so that a refusal is quick."""

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path

from pairwarden.errors import PairwardenError
from pairwarden.settings.values import decode_text

MAX_CSV_BYTES = 64 * 1024 * 1024
MAX_CSV_ROWS = 100_000
MAX_MACHINES_FILE_BYTES = 4 * 1024 * 1024

_LINE = re.compile(r"[^\r\n]*+(?:\r\n?|\n)|[^\r\n]++")


class CsvFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        with refusing(path):
            self._text = _text_of(path, MAX_CSV_BYTES)
            if next(islice(self.records(), MAX_CSV_ROWS + 1, None), None) is not None:
                raise ValueError(f"it has more than {MAX_CSV_ROWS} rows")

    def records(self) -> Iterator[list[str]]:
        """Not from a StringIO, which would take four times the file's size."""
        lines = (line[0] for line in _LINE.finditer(self._text))
        header = next(lines, "")
        return csv.reader(chain([header], lines), delimiter=max(",;\t", key=header.count), strict=True)


def read_machines(path: Path) -> list[str]:
    with refusing(path):
        if not (machines := _text_of(path, MAX_MACHINES_FILE_BYTES).split()):
            raise ValueError("it names no machine")
    return machines


@contextmanager
def refusing(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, csv.Error) as error:
        problem = f"{path} cannot be used: {getattr(error, 'strerror', error)}."
        raise PairwardenError("INVALID_ARGUMENTS", problem, next_step="Nothing was changed.") from None


def _text_of(path: Path, limit: int) -> str:
    with path.open("rb") as file:
        if len(raw := file.read(limit + 1)) > limit:
            raise ValueError(f"it is larger than {limit} bytes")
    return decode_text(raw)
