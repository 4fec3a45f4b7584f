"""A path from the model, and every way in which a server or a proxy might read it.

A route is allowed only if all its readings are, so no encoding leads past the owner's allow list.
"""

import re
import unicodedata
from functools import lru_cache
from urllib.parse import quote, unquote

MAX_DECODINGS = 4

_NOT_IN_A_PATH = re.compile(r"[\\#*]|//")
_DATA = re.compile(r"[^/:@!$&'()+,;=]+")  # a delimiter and its escape may mean different things, so each stays
_ESCAPE = re.compile(r"%[0-9A-Fa-f]{2}")


@lru_cache(maxsize=256)
def canonical(path: str) -> str | None:
    """With each segment encoded exactly once. None if it is malformed, or if any reading climbs out of a folder."""
    if not path.startswith("/") or not path.isprintable() or _NOT_IN_A_PATH.search(path):
        return None
    try:
        encoded = _DATA.sub(lambda data: quote(unquote(data[0], errors="strict"), safe=""), path)
    except UnicodeError:
        return None
    decodings = _decodings(encoded)
    if _ESCAPE.search(decodings[-1]) or not all(text.isprintable() for text in decodings):
        return None
    climbs = any(segment.strip() in (".", "..") for reading in readings(encoded) for segment in reading)
    return None if climbs else encoded


def readings(path: str) -> set[tuple[str, ...]]:
    """As segments. Servers decode before or after splitting, some twice, and some cut at `;`, `?` or `#`."""
    texts = set(_decodings(path)[1:])
    texts |= {_slashed(text) for text in texts}
    texts |= {re.split("[?#]", text)[0] for text in texts}
    texts |= {re.sub(";[^/]*", "", text) for text in texts}
    texts |= {re.sub(r"\s*/[\s/]*", "/", text).strip() for text in texts}
    return {tuple(map(unquote, path.split("/"))), *(tuple(text.split("/")) for text in texts)}


def matches(pattern: str, segments: tuple[str, ...]) -> bool:
    """In a pattern, `*` is one segment, and a final `**` is any rest of the path."""
    wanted = pattern.split("/")
    if wanted[-1] == "**":
        wanted, segments = wanted[:-1], segments[: len(wanted) - 1]
    pairs = zip(wanted, segments, strict=False)
    return len(wanted) == len(segments) and all(part == "*" or unquote(part) == ours for part, ours in pairs)


def _decodings(path: str) -> list[str]:
    found = [path]
    for _ in range(MAX_DECODINGS):
        found.append(unquote(found[-1], errors="replace"))
    return found


def _slashed(text: str) -> str:
    """With a backslash as a slash, and look-alikes such as a full-width dot as what they look like."""
    plain = (unicodedata.normalize("NFKC", char) for char in text)
    return "".join(new if set(new) <= set("./\\") else old for old, new in zip(text, plain, strict=True)).replace(
        "\\", "/"
    )
