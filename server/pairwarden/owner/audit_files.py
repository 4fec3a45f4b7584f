"""Audit entries in files: exact JSON Lines, and CSV in which no cell is a formula."""

import csv
import errno
import io
import json
import re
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
    if not (files := sorted(folder.glob("audit-*.jsonl"))):
        next_step = "Name the folder that `pairwarden database archive` wrote to."
        raise PairwardenError("NOT_FOUND", f"{folder} has no audit archive.", next_step=next_step)
    last = 0
    for file in files:
        for entry in _read(file):
            if entry.seq > last:
                last = entry.seq
                yield entry


def _read(file: Path) -> Iterator[Entry]:
    try:
        with file.open("rb") as lines:
            while line := lines.readline(MAX_LINE_BYTES + 1):
                if len(line) > MAX_LINE_BYTES:
                    raise OSError(errno.EFBIG, f"a line is longer than {MAX_LINE_BYTES} bytes")
                fields = parse_json(line)
                entry = Entry(**{"chain": MAIN_CHAIN, "link": fields["seq"], **fields})
                if (type(entry.seq), type(entry.link), type(entry.chain), type(entry.details)) != (int, int, str, dict):
                    raise ValueError
                yield entry
    except (OSError, ValueError, TypeError, KeyError) as error:
        why = error.strerror if isinstance(error, OSError) else "a line is not an audit entry"
        next_step = "Put an undamaged copy of the archive there."
        raise PairwardenError("INVALID_ARGUMENTS", f"{file} cannot be read: {why}.", next_step=next_step) from None


def _cells(entry: Entry) -> list[object]:
    texts = (entry.at, entry.agent, entry.event, entry.subject, json.dumps(entry.details), entry.hash)
    return [entry.seq, *map(_as_text, texts)]


def _as_text(cell: str) -> str:
    cell = visible(cell)
    return f"'{cell}" if _LIKE_A_NUMBER.fullmatch(cell) else _FORMULA_START.sub(r"\1'", cell)
