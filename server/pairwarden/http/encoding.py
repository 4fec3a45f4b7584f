"""Values, written as a path, a query or a body."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import quote, urlencode

from pairwarden.errors import PairwardenError


@dataclass(frozen=True)
class Content:
    """A request's body, other than a JSON object."""

    content_type: str
    data: bytes

    @classmethod
    def json(cls, value: Any) -> Self:
        return cls("application/json", json.dumps(value, separators=(",", ":")).encode())

    @classmethod
    def text(cls, text: str, content_type: str | None = None) -> Self:
        return cls(content_type or "text/plain; charset=utf-8", text.encode(errors="replace"))

    @classmethod
    def form(cls, fields: Mapping[str, Any]) -> Self:
        return cls("application/x-www-form-urlencoded", query_text(fields).encode())

    @classmethod
    def multipart(cls, fields: Mapping[str, Any]) -> Self:
        pairs = _pairs(fields)
        # No value can hold its own hash, and every resend is the same bytes.
        boundary = hashlib.sha256(json.dumps(pairs).encode()).hexdigest()[:40]
        parts = (
            f'--{boundary}\r\nContent-Disposition: form-data; name="{name.translate(_IN_HEADER)}"\r\n\r\n{value}\r\n'
            for name, value in pairs
        )
        data = f"{''.join(parts)}--{boundary}--\r\n".encode(errors="replace")
        return cls(f"multipart/form-data; boundary={boundary}", data)


_IN_HEADER = str.maketrans({'"': "%22", "\r": "%0D", "\n": "%0A", "\\": "%5C"})


def query_text(fields: Mapping[str, Any]) -> str:
    """A list repeats its name, and a null is left out."""
    return urlencode(_pairs(fields), quote_via=quote, errors="replace")


def path_segment(value: str) -> str:
    """An id as exactly one segment of a URL path, whatever it contains."""
    if value in ("", ".", ".."):
        raise PairwardenError("INVALID_ARGUMENTS", f"{value!r} is not a valid id.")
    return quote(value, safe="")


def _pairs(fields: Mapping[str, Any]) -> list[tuple[str, str]]:
    return [
        (name, item if isinstance(item, str) else json.dumps(item, separators=(",", ":")))
        for name, value in fields.items()
        for item in (value if isinstance(value, list) else [value])
        if item is not None
    ]
