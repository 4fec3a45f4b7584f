"""The seller's own bytes of a small result, which reading it loses: `1.10`, a repeated key, a byte order mark.

They are kept in the purchase's record, beside the value, so they cost no write of their own and last as long.
"""

from typing import Any

from pairwarden.redaction import scrub
from pairwarden.results.kinds import saved_extension
from pairwarden.results.outcome import Original
from pairwarden.text import json_text

JSON = "application/json"


def original_of(value: Any, sent: bytes, media_type: str) -> Original | None:
    """What `as_sent` needs beside the value, which is without secrets already. `sent` is UTF-8."""
    usual_type, usual = as_sent(value, None)
    if saved_extension(media_type) in ("txt", "bin"):  # it says less than the content does
        media_type = usual_type
    if sent == usual:
        return None if media_type == usual_type else Original(media_type=media_type)
    return Original(media_type=media_type, text=scrub(sent.decode()))


def as_sent(value: Any, original: Original | None) -> tuple[str, bytes]:
    """The media type and the bytes. With no original, a text is given as UTF-8, and any other value as JSON."""
    text = value if original is None or original.text is None else original.text
    usual_type = "text/plain" if isinstance(value, str) else JSON
    content = text.encode(errors="replace") if isinstance(text, str) else json_bytes(value)
    return original.media_type if original else usual_type, content


def json_bytes(value: Any) -> bytes:
    """Half a surrogate pair, which UTF-8 cannot hold, is written as its JSON escape."""
    return json_text(value).encode(errors="backslashreplace")
