"""A service's answer."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from functools import cached_property
from typing import Any, Protocol

from pairwarden.errors import NeverSent, ReplyLost
from pairwarden.http.media import decoded
from pairwarden.text import parse_json


class Overflow(Protocol):
    """Takes a body that is too large for memory."""

    outline: Any

    async def write(self, data: bytes) -> None: ...

    async def finish(self) -> None: ...


@dataclass(frozen=True)
class Reply:
    service: str
    status: int
    headers: Mapping[str, str]
    body: bytes
    url: str = field(default="", repr=False)  # of the request
    is_result: bool = False  # it may hold goods, so no number in it is rounded
    overflow: Overflow | None = None  # where the body is, when it was too large for memory

    @cached_property
    def json(self) -> Any:
        """The parsed body, or None when it is not JSON that we accept. Of a very large body, its outline."""
        if self.overflow is not None:
            return self.overflow.outline
        try:
            return parse_json(decoded(self.body, self.headers.get("content-type")), exact=self.is_result)
        except ValueError:
            return None

    @property
    def ok(self) -> bool:
        return 200 <= self.status < 300

    @property
    def sent_at(self) -> float | None:
        """The time by the service's own clock."""
        return _http_date(self.headers.get("date"))

    @property
    def announced_bytes(self) -> int | None:
        header = self.headers.get("content-length", "")
        return int(header[:20]) if header.isascii() and header.isdigit() else None

    @property
    def retry_after(self) -> int | None:
        """In seconds, up to a day."""
        header = self.headers.get("retry-after", "").strip()
        if header.isascii() and header.isdigit():
            return min(int(header[:12]), 86_400)
        if until := _http_date(header):
            return min(max(0, round(until - (self.sent_at or time.time()))), 86_400)
        return None

    def rate_limited(self, seconds: float | None = None) -> NeverSent:
        seconds = seconds if self.retry_after is None else self.retry_after
        wait = "a minute" if seconds is None else f"{seconds:g} seconds"
        return NeverSent(
            "RATE_LIMITED",
            f"{self.service} is limiting the rate of requests.",
            next_step=f"Wait {wait}, then make the same call again.",
            details={"retry_after_seconds": seconds},
        )

    def unusable(self, **details: Any) -> ReplyLost:
        """For a proxy's HTML, a redirect, a server fault or JSON of the wrong shape."""
        what = "an unexpected reply" if self.json is not None else "a reply that is not JSON"
        return ReplyLost(
            "UPSTREAM_UNAVAILABLE",
            f"{self.service} answered HTTP {self.status} with {what}.",
            details={"http_status": self.status, **details},
        )


def _http_date(text: str | None) -> float | None:
    try:
        return parsedate_to_datetime(text or "").timestamp()
    except (ValueError, OverflowError):
        return None
