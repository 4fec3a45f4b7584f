"""The two canonical spellings of JSON that AgentPMT hashes.

The JS form is what `JSON.stringify` gives for objects rebuilt with sorted keys. It is close to
RFC 8785 but lists array-index keys first, so a library for that standard does not fit. The escaped
form is Python's sorted, compact, ASCII-only dump; every known server accepts it, so we sign that one.
"""

import hashlib
import json
import math
import re
from decimal import Decimal
from typing import Any

from pairwarden_signing.errors import InvalidMessage

MAX_DEPTH = 64
MAX_SAFE_INTEGER = 2**53 - 1

_ARRAY_INDEX = re.compile(r"0|[1-9][0-9]{0,9}")
_LAST_ARRAY_INDEX = 2**32 - 2
_SURROGATE = re.compile("[\ud800-\udfff]")


def payload_hash(payload: object) -> str:
    """SHA-256 of the escaped form, as 64 lowercase hexadecimal digits."""
    return hashlib.sha256(canonical_json_escaped(payload).encode()).hexdigest()


def canonical_json_escaped(value: object) -> str:
    """The escaped form of `normalise_json(value)`."""
    return json.dumps(normalise_json(value), sort_keys=True, separators=(",", ":"))


def normalise_json(value: object) -> Any:
    """A copy that Python and JavaScript read alike: whole floats become integers, unsafe ones are refused."""
    return _normalise(value, 0)


def canonical_json_js(value: object) -> str:
    """The JS form. As in JavaScript, an integer beyond 2^53 is rounded to the nearest double."""
    return _js_value(value, 0)


def _normalise(value: object, depth: int) -> Any:
    _check_node(value, depth)
    if isinstance(value, dict):
        return {key: _normalise(member, depth + 1) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [_normalise(item, depth + 1) for item in value]
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, int) and abs(value) > MAX_SAFE_INTEGER:
        raise InvalidMessage("a number is beyond 2^53 - 1 and would be rounded; send it as a string")
    return value


def _check_node(value: object, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InvalidMessage(f"the JSON is nested more than {MAX_DEPTH} levels deep")
    if not isinstance(value, dict | list | tuple | str | int | float | None):
        raise InvalidMessage(f"JSON cannot hold a value of type {type(value).__name__}")
    if isinstance(value, float) and not math.isfinite(value):
        raise InvalidMessage("JSON cannot hold NaN or an infinity")
    if isinstance(value, dict) and not all(isinstance(key, str) for key in value):
        raise InvalidMessage("the keys of a JSON object must be strings")


def _js_value(value: object, depth: int) -> str:
    _check_node(value, depth)
    if isinstance(value, dict):
        keys = sorted(value, key=_js_key_order)
        return "{" + ",".join(f"{_js_string(key)}:{_js_value(value[key], depth + 1)}" for key in keys) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(_js_value(item, depth + 1) for item in value) + "]"
    if isinstance(value, str):
        return _js_string(value)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return _js_number(value)
    return json.dumps(value)


def _js_key_order(key: str) -> tuple[int, bytes]:
    if _ARRAY_INDEX.fullmatch(key) and int(key) <= _LAST_ARRAY_INDEX:
        return int(key), b""
    return _LAST_ARRAY_INDEX + 1, key.encode("utf-16-be", "surrogatepass")


def _js_string(text: str) -> str:
    # The round trip joins surrogate pairs, so that only lone halves are left to escape.
    joined = text.encode("utf-16-be", "surrogatepass").decode("utf-16-be", "surrogatepass")
    return _SURROGATE.sub(lambda half: f"\\u{ord(half[0]):04x}", json.dumps(joined, ensure_ascii=False))


def _js_number(number: int | float) -> str:
    """ECMAScript's Number::toString. Python picks the same shortest digits, but lays them out differently."""
    try:
        double = float(number)
    except OverflowError:
        raise InvalidMessage("a number is too large for JavaScript") from None
    if double == 0:
        return "0"
    if double.is_integer() and abs(double) < 1e21:
        return str(int(Decimal(repr(double))))
    return format(Decimal(repr(double)), "f" if 1e-6 <= abs(double) < 1e21 else "e")
