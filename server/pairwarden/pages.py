"""Long answers in pages. A page has at most `page_chars` characters, and no more bytes than the host passes on."""

import json
import math
import re
from bisect import bisect_right
from collections.abc import Iterable
from typing import Any, TypeVar

from pairwarden import current_call
from pairwarden.redaction import scrub
from pairwarden.text import MAX_NESTING, nests_deeper_than

MAX_RESULT_CHARS = 20_000

T = TypeVar("T")

_LONE_SURROGATE = re.compile("[\ud800-\udfff]")


def result_page(result: Any, offset: int, how_to_continue: str, page_chars: int) -> dict[str, Any]:
    """A seller's result as it came, or as pages of JSON text when it is too big to hand over whole."""
    text = _as_json(result)
    if _LONE_SURROGATE.search(text):
        text = json.dumps(result, separators=(",", ":"))
    elif offset == 0 and _fits(text, page_chars) and not nests_deeper_than(result, MAX_NESTING):
        return {"result": result}
    text = scrub(text)
    return text_page(text[offset : offset + page_chars], offset, len(text), how_to_continue)


def text_page(part: str, offset: int, length: int, how_to_continue: str) -> dict[str, Any]:
    """As much of `part` as the host takes."""
    if _bytes_in(_as_json(part)) > (most := current_call.terms().page_bytes):
        part = part[: bisect_right(range(1, len(part)), most, key=lambda end: _bytes_in(_as_json(part[:end])))]
    page: dict[str, Any] = {"result_text": part, "result_length": length}
    if (end := offset + len(part)) < length:
        page |= {"next_offset": end, "next_step": f"For the rest, {how_to_continue} with offset={end}."}
    return page


def fitting(entries: Iterable[T], page_chars: float = math.inf) -> list[T]:
    """As many as fit on a page, and at least one."""
    shown: list[T] = []
    text = ""
    for entry in entries:
        if not _fits(text := text + _as_json(entry), page_chars) and shown:
            break
        shown.append(entry)
    return shown


def _fits(text: str, page_chars: float) -> bool:
    return len(text) <= page_chars and _bytes_in(text) <= current_call.terms().page_bytes


def _as_json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))


def _bytes_in(text: str) -> int:
    return len(text.encode(errors="replace"))
