"""Other people's text and JSON, made safe to pass on; and how we write amounts, times and ids."""

import hashlib
import itertools
import json
import math
import re
import secrets
import unicodedata
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal, InvalidOperation
from functools import lru_cache
from typing import Any

from pairwarden.redaction import scrub

MAX_QUOTED_CHARS = 300
MAX_NESTING = 32
MAX_PARSED_NESTING = 128

_IDENTIFIER = re.compile(r"[A-Za-z0-9][\w.:-]{0,79}", re.ASCII)
_ALL_BUT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_DEPTH_CHANGES = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")  # read as signed bytes
_BLOCK_BYTES = 64 * 1024
_LONGEST_SECRET_CHARS = 64 * 1024  # however it is escaped
_CANONICAL = json.JSONEncoder(sort_keys=True, separators=(",", ":"))
_INVISIBLE_CATEGORIES = frozenset({"Cc", "Cf", "Cs", "Co", "Zl", "Zp"})


def quoted(text: object, limit: int = MAX_QUOTED_CHARS) -> str | None:
    """A stranger's text as one visible line. Secrets go before the cut, which could halve one."""
    if text is None:
        return None
    whole = json.dumps(text, ensure_ascii=False) if isinstance(text, dict | list) else str(text)
    line = scrub(start := whole[: limit + 2 * _LONGEST_SECRET_CHARS])
    if not line.isprintable():
        line = scrub(visible(line))
    if len(start) < len(whole):
        return f"{line[:-_LONGEST_SECRET_CHARS][:limit]}… [cut at {limit} of {len(whole)} characters]"
    return line if len(line) <= limit else f"{line[:limit]}… [cut at {limit} of {len(line)} characters]"


def visible(text: str) -> str:
    """Without terminal escapes, direction overrides and other characters that a reader cannot see."""
    return "".join(
        " " if char.isspace() else char
        for char in text
        if char.isspace() or unicodedata.category(char) not in _INVISIBLE_CATEGORIES
    )


def is_identifier(text: object) -> bool:
    """Whether a service's id or code is plain enough to stand inside one of our own sentences."""
    return isinstance(text, str) and _IDENTIFIER.fullmatch(text) is not None


def parse_json(raw: str | bytes, *, exact: bool = False) -> Any:
    """A stranger's JSON, with null for NaN and infinity. Raises ValueError, also for deep nesting.

    With `exact`, a number that a float would round is given as its text.
    """
    text = raw if isinstance(raw, str) else raw.decode("utf-8-sig", errors="replace")
    # Depth is measured first: under a raised recursion limit, the parser would crash the process.
    if text.count("[") + text.count("{") > MAX_PARSED_NESTING and nests_too_deeply(
        outside_strings(text.encode(errors="replace"))
    ):
        raise ValueError(f"nests more than {MAX_PARSED_NESTING} levels deep")
    return json.loads(text, parse_float=_unrounded if exact else _finite, parse_constant=_finite)


def json_text(value: Any) -> str:
    """Compact, as the model is sent it."""
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))


def outside_strings(encoded: bytes) -> bytes:
    """Its punctuation, numbers and words. A block at a time, so that a million strings take no more room than one."""
    plain = encoded.replace(b"\\\\", b"").replace(b'\\"', b"")
    kept, in_string = [], 0
    for start in range(0, len(plain), _BLOCK_BYTES):
        parts = plain[start : start + _BLOCK_BYTES].split(b'"')
        kept.append(b"".join(parts[in_string::2]))
        in_string = (in_string + len(parts) - 1) % 2
    return b"".join(kept)


def nests_too_deeply(structure: bytes) -> bool:
    """For what `outside_strings` gives."""
    changes = memoryview(structure.translate(_DEPTH_CHANGES, _ALL_BUT_BRACKETS)).cast("b")
    return max(itertools.accumulate(changes), default=0) > MAX_PARSED_NESTING


def _finite(text: str) -> float | None:
    return number if math.isfinite(number := float(text)) else None


def _unrounded(text: str) -> float | str:
    number = float(text)
    with suppress(InvalidOperation):  # an exponent that not even a Decimal holds
        if repr(number) == text or Decimal(repr(number)) == Decimal(text):
            return number
    return text


def nests_deeper_than(value: Any, limit: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    children = value.values() if isinstance(value, dict) else value
    return limit == 0 or any(nests_deeper_than(child, limit - 1) for child in children)


def amount_text(amount: Decimal) -> str:
    """Plain digits with no exponent and no trailing zeros: 4, 1.5, 0.00000000000001."""
    text = f"{amount:f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def optional_amount_text(amount: Decimal | None) -> str | None:
    return None if amount is None else amount_text(amount)


def time_text(unix_seconds: float) -> str:
    return _second_text(math.floor(unix_seconds))


@lru_cache(maxsize=8)  # each entry of the audit log asks
def _second_text(unix_seconds: int) -> str:
    return datetime.fromtimestamp(unix_seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def new_id(prefix: str) -> str:
    return f"{prefix}_{secrets.token_hex(8)}"


def fingerprint(*parts: Any) -> str:
    """A stable hash of JSON values: the order of keys does not matter."""
    return hashlib.sha256(_CANONICAL.encode(parts).encode()).hexdigest()


def without_none(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}
