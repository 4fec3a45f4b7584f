"""A service's description of itself, searched, paged and cut to stated sizes."""

from collections.abc import Iterator
from typing import Any

from pairwarden.pages import fits, fitting, whole_or_paged
from pairwarden.text import MAX_QUOTED_CHARS, json_text, nests_deeper_than, quoted

PAGE_SIZE = 25
MAX_FIELD_CHARS = 2000
MAX_FIELD_NESTING = 16

GUIDANCE = "guidance"
_AGAIN = "call list_capabilities again"
CUT_NOTE = "Some text was cut. To see more of one capability, pass its exact name as query."


def page(
    entries: list[dict[str, Any]], about: dict[str, Any], query: str | None, offset: int, page_chars: int
) -> dict[str, Any]:
    """`about` is what goes with the first page."""
    if query == GUIDANCE and GUIDANCE in about:
        return whole_or_paged({GUIDANCE: about[GUIDANCE]}, offset, _AGAIN)
    if not fits(about, 1 / 3):
        about = about | {GUIDANCE: f'It is long. Pass "{GUIDANCE}" as query to read it.'}
    if named := [entry for entry in entries if entry["capability"] == query]:
        one = {"capabilities": [bounded(named[0], page_chars, page_chars)], "total": 1}
        return whole_or_paged(one | about if fits(one | about) else one, offset, _AGAIN)
    words, about = (query or "").casefold().split(), about if offset == 0 else {}
    found = [entry for entry in entries if _has_words(entry, words)] if words else entries
    shown = fitting(map(brief, found[offset : offset + PAGE_SIZE]), page_chars, beside=about)
    listed: dict[str, Any] = {"capabilities": shown, "total": len(found)}
    if offset + len(shown) < len(found):
        listed["next_offset"] = offset + len(shown)
    if "… [cut at " in json_text(shown):
        listed["note"] = CUT_NOTE
    return listed | about


def brief(entry: dict[str, Any]) -> dict[str, Any]:
    """As one of many. Where a character takes several bytes, the usual lengths may be too much for a host."""
    usual = bounded(entry)
    return usual if fits(usual, 2 / 3) else bounded(entry, field_limit=MAX_QUOTED_CHARS)


def bounded(
    fields: dict[str, Any], text_limit: int = MAX_QUOTED_CHARS, field_limit: int = MAX_FIELD_CHARS
) -> dict[str, Any]:
    """Our own keys, with values that a service wrote. A structure that is too big becomes cut JSON text."""

    def bound(value: Any) -> Any:
        if not isinstance(value, dict | list | tuple):
            return _visible(value, text_limit)
        if not nests_deeper_than(value, MAX_FIELD_NESTING):
            shortened = _visible(value, text_limit)
            if len(json_text(shortened)) <= field_limit:
                return shortened
        return quoted(json_text(value), field_limit)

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
    return (value if isinstance(value, str) else json_text(value) for value in entry.values())
