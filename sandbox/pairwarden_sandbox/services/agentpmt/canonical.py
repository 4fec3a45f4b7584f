"""The two spellings of canonical JSON whose hash AgentPMT accepts."""

import hashlib
import json
import re
from decimal import Decimal

_ARRAY_INDEX = re.compile(r"0|[1-9][0-9]{0,9}")
_LONE_SURROGATE = re.compile("[\ud800-\udfff]")


def payload_hashes(value: object) -> list[str]:
    escaped = json.dumps(value, sort_keys=True, separators=(",", ":"))
    return [hashlib.sha256(text.encode()).hexdigest() for text in dict.fromkeys([escaped, js_form(value)])]


def js_form(value: object) -> str:
    """What `JSON.stringify` makes of objects that were rebuilt with sorted keys."""
    match value:
        case dict():
            members = (f"{js_form(key)}:{js_form(value[key])}" for key in sorted(value, key=_key_order))
            return "{" + ",".join(members) + "}"
        case list():
            return "[" + ",".join(map(js_form, value)) + "]"
        case int() | float() if not isinstance(value, bool):
            return _number(float(Decimal(value)))
    return _LONE_SURROGATE.sub(lambda found: f"\\u{ord(found[0]):x}", json.dumps(value, ensure_ascii=False))


def _key_order(key: str) -> tuple[int, bytes]:
    """Array indexes come first, in numeric order; other keys follow by UTF-16 code unit."""
    index = int(key) if _ARRAY_INDEX.fullmatch(key) else 2**32
    return min(index, 2**32 - 1), key.encode("utf-16-be", "surrogatepass")


def _number(value: float) -> str:
    digits = Decimal(repr(value)).normalize()
    if not digits.is_finite():
        return "null"
    if value == 0:
        return "0"
    return format(digits, "f" if 1e-6 <= abs(value) < 1e21 else "e")
