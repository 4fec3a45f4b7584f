"""Audit entries in files: exact JSON Lines, and CSV in which no cell is a formula."""

import csv
import io
import json
import re
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path

from pairwarden.errors import PairwardenError
from pairwarden.store.audit import MAIN_CHAIN, Entry
from pairwarden.text import parse_json, visible

MAX_LINE_BYTES = 16 * 1024 * 1024
CSV_HEADER = '"seq","at","agent","event","subject","details","hash"\r\n'

# Also after a semicolon, which some spreadsheets take for the end of a cell whatever the quotes say.
_FORMULA_START = re.compile(r"""(^|;)(?=[\s"\\]*[=+\-@])""")
_LIKE_A_NUMBER = re.compile(r"[\d.,/:\s]+(e[+-]?\d+)?", re.IGNORECASE)


def as_lines(entries: Iterable[Entry]) -> str:
    return "".join(f"{json.dumps(entry.as_dict(), separators=(',', ':'))}\n" for entry in entries)


def as_csv(entries: Iterable[Entry]) -> str:
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_cells, entries))
    return text.getvalue()


def archived_entries(folder: Path) -> Iterator[Entry]:
    """Of all the folder's audit archives, oldest first. An entry that two of them have comes once."""
    last = 0
    for file in _archives(folder):
        for entry in _read(file):
            if entry.seq > last:
                last = entry.seq
                yield entry


def check_archives(folder: Path) -> None:
    """Refuses a missing or unreadable archive, in a small part of the time that verifying takes."""
    for file in _archives(folder):
        deque(_lines(file), maxlen=0)


def _archives(folder: Path) -> list[Path]:
    if not (files := sorted(folder.glob("audit-*.jsonl"))):
        next_step = "Name the folder that `pairwarden database archive` wrote to."
        raise PairwardenError("NOT_FOUND", f"{folder} has no audit archive.", next_step=next_step)
    return files


def _lines(file: Path) -> Iterator[bytes]:
    try:
        with file.open("rb") as lines:
            while line := lines.readline(MAX_LINE_BYTES + 1):
                if len(line) > MAX_LINE_BYTES:
                    raise _damaged(file, f"a line is longer than {MAX_LINE_BYTES} bytes")
                yield line
    except OSError as error:
        raise _damaged(file, error.strerror) from None


def _read(file: Path) -> Iterator[Entry]:
    try:
        for fields in map(parse_json, _lines(file)):
            entry = Entry(**{"chain": MAIN_CHAIN, "link": fields["seq"], **fields})
            if (type(entry.seq), type(entry.link), type(entry.chain), type(entry.details)) != (int, int, str, dict):
                raise ValueError
            yield entry
    except (ValueError, TypeError, KeyError):
        raise _damaged(file, "a line is not an audit entry") from None


def _damaged(file: Path, why: str | None) -> PairwardenError:
    next_step = "Put an undamaged copy of the archive there."
    return PairwardenError("INVALID_ARGUMENTS", f"{file} cannot be read: {why}.", next_step=next_step)


def _cells(entry: Entry) -> list[object]:
    texts = (entry.at, entry.agent, entry.event, entry.subject, json.dumps(entry.details), entry.hash)
    return [entry.seq, *map(_as_text, texts)]


def _as_text(cell: str) -> str:
    cell = visible(cell)
    return f"'{cell}" if _LIKE_A_NUMBER.fullmatch(cell) else _FORMULA_START.sub(r"\1'", cell)
