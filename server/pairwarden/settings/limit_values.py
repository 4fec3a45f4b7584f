"""Counts, times, durations and addresses as people type them. A ValueError says how to write the value."""

import re
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from time import strptime
from typing import Annotated, Any

from pydantic import BeforeValidator

from pairwarden.settings.values import read_ids, tidy
from pairwarden.text import quoted

MAX_COUNT = 1_000_000
MAX_DURATION = timedelta(days=30)
MAX_PAYEES = 1000

_UNIT_SECONDS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}
_DURATION_PART = r"(\d{1,9}) ?(d(?:ays?)?|h(?:ours?|rs?)?|m(?:in(?:ute)?s?)?|s(?:ec(?:ond)?s?)?) ?"
EVM_ADDRESS = re.compile(r"0x[0-9a-fA-F]{40}")
SOLANA_ADDRESS = re.compile(r"[1-9A-HJ-NP-Za-km-z]{32,44}")


def read_count(value: Any) -> int:
    text = tidy(str(value))
    if not re.fullmatch(r"[0-9]{1,7}", text) or int(text) > MAX_COUNT:
        raise ValueError(f"must be a whole number from 0 to {MAX_COUNT}, such as 20")
    return int(text)


def read_duration(value: Any) -> int:
    """In seconds, which is also what a bare number means."""
    text = tidy(str(value)).lower()
    text += "s" if text.isdecimal() else ""
    if len(text) > 48 or not re.fullmatch(f"(?:{_DURATION_PART})+", text, re.ASCII):
        raise ValueError('must be a length of time, such as "90s", "10m", "2h" or "1d"')
    seconds = sum(int(number) * _UNIT_SECONDS[unit[0]] for number, unit in re.findall(_DURATION_PART, text))
    if seconds > MAX_DURATION.total_seconds():
        raise ValueError(f"is longer than {MAX_DURATION.days} days, which is the most")
    return seconds


def duration_text(seconds: int) -> str:
    """What `read_duration` reads, in the largest unit that fits exactly."""
    return next(f"{seconds // size}{unit}" for unit, size in _UNIT_SECONDS.items() if seconds % size == 0)


def read_moment(value: Any, *, end_of_day: bool = False) -> datetime:
    """A date alone is the start of that day, or its end. With no offset it is this computer's local time."""
    text = value.isoformat() if isinstance(value, date) else tidy(str(value)).upper()
    with suppress(ValueError, OverflowError, OSError):
        if re.match(r"\d{4}-\d\d-\d\d[T ]", text):
            return datetime.fromisoformat(text).astimezone()
        return datetime.combine(_day(text) + timedelta(days=end_of_day), time()).astimezone()
    is_ambiguous = re.fullmatch(r"\d\d?[-/.]\d\d?[-/.]\d{2,4}", text)
    problem = "could have the day or the month first" if is_ambiguous else "is not a date or time"
    raise ValueError(f'{problem} ({quoted(text, 40)}); write it like "2027-01-31" or "2027-01-31T18:00Z"')


def _day(text: str) -> date:
    """Only the forms that have one reading: the year first, or the month by its name."""
    words = " ".join(re.split(r"[-/., ]+", text))
    for form in ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y"):
        with suppress(ValueError):
            return date(*strptime(words, form)[:3])
    raise ValueError(text)


def read_deadline(value: Any) -> datetime:
    return read_moment(value, end_of_day=True)


def deadline_text(deadline: datetime) -> str:
    """What `read_deadline` reads, in local time: the last day, if it ends at midnight."""
    local = deadline.astimezone()
    if local.time() == time():
        return (local.date() - timedelta(days=1)).isoformat()
    return local.strftime("%Y-%m-%d %H:%M:%S" if local.second else "%Y-%m-%d %H:%M")


def read_payees(value: Any) -> tuple[str, ...]:
    payees = read_ids(value)
    if len(payees) > MAX_PAYEES:
        raise ValueError(f"lists more than {MAX_PAYEES} addresses")
    for number, payee in enumerate(payees, 1):
        # The entry is not quoted: a private key is what is most often pasted in place of an address.
        if not (EVM_ADDRESS.fullmatch(payee) or SOLANA_ADDRESS.fullmatch(payee)):
            raise ValueError(f"has no address as entry {number}; write 0x and 40 hex digits, or a Solana address")
    return payees


def read_seller_id(value: Any) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"\S{1,200}", value) or not value.isprintable():
        raise ValueError("must be the id of a market service or the name of a connection, with no spaces")
    return value


Count = Annotated[int, BeforeValidator(read_count)]
Duration = Annotated[int, BeforeValidator(read_duration)]
Deadline = Annotated[datetime, BeforeValidator(read_deadline)]
Payees = Annotated[tuple[str, ...], BeforeValidator(read_payees)]
SellerId = Annotated[str, BeforeValidator(read_seller_id)]
