"""Long answers in pages. A page has at most `page_chars` characters, and no more bytes than the host passes on."""

import json
import math
import re
from bisect import bisect_right
from collections.abc import Iterable
from typing import Any, TypeVar

from pairwarden import current_call
from pairwarden.redaction import scrub
from pairwarden.text import MAX_NESTING, json_text, nests_deeper_than

MAX_RESULT_CHARS = 20_000

T = TypeVar("T")

_LONE_SURROGATE = re.compile("[\ud800-\udfff]")


def result_page(result: Any, offset: int, how_to_continue: str, page_chars: int) -> dict[str, Any]:
    """A seller's result as it came, or as pages of JSON text when it is too big to hand over whole."""
    text = json_text(result)
    if _LONE_SURROGATE.search(text):
        text = json.dumps(result, separators=(",", ":"))
    elif offset == 0 and _fits(text, page_chars) and not nests_deeper_than(result, MAX_NESTING):
        return {"result": result}
    text = scrub(text)
    return text_page(text[offset : offset + page_chars], offset, len(text), how_to_continue)


def text_page(part: str, offset: int, length: int, how_to_continue: str) -> dict[str, Any]:
    """As much of `part` as the host takes."""
    if _bytes_in(json_text(part)) > (most := current_call.terms().page_bytes):
        part = part[: bisect_right(range(1, len(part)), most, key=lambda end: _bytes_in(json_text(part[:end])))]
    page: dict[str, Any] = {"result_text": part, "result_length": length}
    if (end := offset + len(part)) < length:
        page |= {"next_offset": end, "next_step": f"For the rest, {how_to_continue} with offset={end}."}
    return page


def fitting(entries: Iterable[T], page_chars: float = math.inf, beside: Any = None) -> list[T]:
    """As many as fit on a page that also holds `beside`, and at least one."""
    shown: list[T] = []
    chars, size = 0, _bytes_in(json_text(beside))
    for entry in entries:
        chars, size = chars + len(text := json_text(entry)), size + _bytes_in(text)
        if shown and (chars > page_chars or size > current_call.terms().page_bytes):
            break
        shown.append(entry)
    return shown


def whole_or_paged(answer: dict[str, Any], offset: int, how_to_continue: str) -> dict[str, Any]:
    """An answer that has no entries to page by. One that is too long for the host comes as pages of its JSON."""
    text = json_text(answer)
    if offset == 0 and fits(answer):
        return answer
    return text_page(text[offset:], offset, len(text), how_to_continue)


def fits(value: Any, share: float = 1) -> bool:
    """Whether it takes no more than this share of the host's page."""
    return _bytes_in(json_text(value)) <= share * current_call.terms().page_bytes


def _fits(text: str, page_chars: float) -> bool:
    return len(text) <= page_chars and _bytes_in(text) <= current_call.terms().page_bytes


def _bytes_in(text: str) -> int:
    return len(text.encode(errors="replace"))
