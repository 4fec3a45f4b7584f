"""A statement as CSV. A seller's words stay words: no spreadsheet runs them or turns them into a number."""

import csv
import io
import re
from collections.abc import Iterable

from pairwarden.redaction import scrub
from pairwarden.text import visible
from pairwarden.wallet.entries import FIELDS, Entry

_OURS = ("time", "amount")
# A cell also starts after a semicolon, for a spreadsheet that splits lines there.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[-=+@\uff0b\uff0d\uff1d\uff20])""")
_NUMBER_OR_DATE = re.compile(r"[\s.($]*\d[-+\d\s.,:/eE%)]*")


def as_csv(entries: Iterable[Entry]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(FIELDS)
    for entry in entries:
        writer.writerow(value if name in _OURS else _as_text(value) for name, value in entry.as_dict().items())
    return text.getvalue()


def _as_text(value: object) -> str:
    cell = "" if value is None else scrub(visible(str(value)))
    return f"'{cell}" if _NUMBER_OR_DATE.fullmatch(cell) else _FORMULA.sub(r"\1'", cell)
