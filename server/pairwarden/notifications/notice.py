"""What the owner is told."""

import re
from dataclasses import dataclass
from typing import Any

from pairwarden.text import quoted

DAY = 24 * 3600
MAX_NAME_CHARS = 60

_MARKUP = re.compile(r"(?:[^\w ,.:/'+%-]|:/+|(?<![^\W_])_|_(?![^\W_]))+")
_DOT_IN_A_HOST = re.compile(r"\.(?=[^\W\d])")


@dataclass(frozen=True)
class Notice:
    """Title and body are our own words. Anyone else's go through `as_plain_text` first."""

    topic: str  # a second notice on one topic is dropped for `seconds`
    title: str
    body: str
    seconds: float = DAY  # also for how long delivery is tried
    approval_id: str | None = None  # the message then carries the link to it
    webhook_body: dict[str, Any] | None = None  # a notice with one goes to the webhook, and nowhere else


def as_plain_text(text: object) -> str:
    """A stranger's words, without what a chat service would turn into a link, a mention or formatting."""
    words = " ".join(_MARKUP.sub(" ", quoted(text, 10 * MAX_NAME_CHARS) or "").split())
    words = _DOT_IN_A_HOST.sub("(.)", words)
    return words if len(words) <= MAX_NAME_CHARS else f"{words[:MAX_NAME_CHARS]}…"
