"""A service's description of itself, searched, paged and cut to stated sizes."""

import json
from collections.abc import Iterator
from typing import Any

from pairwarden.pages import MAX_RESULT_CHARS, fitting
from pairwarden.text import MAX_QUOTED_CHARS, nests_deeper_than, quoted

PAGE_SIZE = 25
MAX_FIELD_CHARS = 2000
MAX_FIELD_NESTING = 16

CUT_NOTE = "Some text was cut. To see more of one capability, pass its exact name as query."


def page(
    entries: list[dict[str, Any]], query: str | None, offset: int, page_chars: int = MAX_RESULT_CHARS
) -> dict[str, Any]:
    if named := [entry for entry in entries if entry["capability"] == query]:
        return {"capabilities": [bounded(named[0], page_chars, page_chars)], "total": 1}
    words = (query or "").casefold().split()
    found = [entry for entry in entries if _has_words(entry, words)] if words else entries
    shown = fitting(map(bounded, found[offset : offset + PAGE_SIZE]), page_chars)
    listed: dict[str, Any] = {"capabilities": shown, "total": len(found)}
    if offset + len(shown) < len(found):
        listed["next_offset"] = offset + len(shown)
    if "… [cut at " in _as_text(shown):
        listed["note"] = CUT_NOTE
    return listed


def bounded(
    fields: dict[str, Any], text_limit: int = MAX_QUOTED_CHARS, field_limit: int = MAX_FIELD_CHARS
) -> dict[str, Any]:
    """Our own keys, with values that a service wrote. A structure that is too big becomes cut JSON text."""

    def bound(value: Any) -> Any:
        if not isinstance(value, dict | list | tuple):
            return _visible(value, text_limit)
        if not nests_deeper_than(value, MAX_FIELD_NESTING):
            shortened = _visible(value, text_limit)
            if len(_as_text(shortened)) <= field_limit:
                return shortened
        return quoted(_as_text(value), field_limit)

    return {key: value if key == "next_step" else bound(value) for key, value in fields.items()}


def _visible(value: Any, limit: int) -> Any:
    if isinstance(value, dict):
        return {quoted(key, limit): _visible(item, limit) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_visible(item, limit) for item in value]
    return quoted(value, limit) if isinstance(value, str) else value


def _has_words(entry: dict[str, Any], words: list[str]) -> bool:
    text = " ".join(_texts(entry)).casefold()
    return all(word in text for word in words)


def _texts(entry: dict[str, Any]) -> Iterator[str]:
    return (value if isinstance(value, str) else _as_text(value) for value in entry.values())


def _as_text(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))
