"""A service's answer."""

import math
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC
from email.utils import parsedate_to_datetime
from functools import cached_property
from typing import Any, Protocol

from pairwarden.errors import NeverSent, ReplyLost
from pairwarden.http.media import decoded
from pairwarden.text import MAX_PARSED_NESTING, nests_too_deeply, outside_strings, parse_json

MAX_RETRY_AFTER_SECONDS = 86_400

_SECONDS = re.compile(r"[0-9]+(\.[0-9]+)?")


class Overflow(Protocol):
    """Takes a body that is too large for memory."""

    outline: Any
    size: int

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
    paused_for: float | None = None  # the wait that is kept to, which for a paid purchase may be shorter than asked
    encoding: str | None = None  # the `Content-Encoding` that the body is still in, since we cannot undo it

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
    def size(self) -> int:
        return len(self.body) if self.overflow is None else self.overflow.size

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
        """In seconds, up to a day. A date is read by the service's own clock, where the reply gives that."""
        header = self.headers.get("retry-after", "").strip()
        if _SECONDS.fullmatch(header):
            return math.ceil(min(float(header), MAX_RETRY_AFTER_SECONDS))
        if until := _http_date(header):
            return min(max(0, math.ceil(until - (self.sent_at or time.time()))), MAX_RETRY_AFTER_SECONDS)
        return None

    @property
    def wait(self) -> float | None:
        """The seconds until the request may be sent again, if the service turned it away for a time."""
        return (self.paused_for or self.retry_after) if self.status in (429, 503) else None

    def rate_limited(self, seconds: float | None = None) -> NeverSent:
        return asked_to_wait(self.service, 429, seconds if self.wait is None else self.wait)

    def unusable(self, **details: Any) -> ReplyLost:
        """For a proxy's HTML, a redirect, a server fault or JSON of the wrong shape."""
        what = "an unexpected reply" if self.json is not None else "a reply that is not JSON"
        if self.json is None and nests_too_deeply(outside_strings(self.body)):
            what = f"a reply that nests more than {MAX_PARSED_NESTING} levels deep"
        details = {"http_status": self.status, **details}
        if self.status == 503 and self.wait:  # still a lost reply: a gateway may say so after passing the request on
            told = asked_to_wait(self.service, 503, self.wait)
            return ReplyLost(told.code, told.message, next_step=told.next_step, details=details | told.details)
        return ReplyLost(
            "UPSTREAM_UNAVAILABLE", f"{self.service} answered HTTP {self.status} with {what}.", details=details
        )


def asked_to_wait(service: str, status: int, seconds: float | None) -> NeverSent:
    """The message has no figure, so that a purchase that waits does not record a new problem at each try."""
    code, problem = ("RATE_LIMITED", "is limiting the rate of requests")
    if status == 503:
        code, problem = ("UPSTREAM_UNAVAILABLE", "is unavailable for now (HTTP 503), and has asked for a pause")
    return NeverSent(
        code, f"{service} {problem}.", next_step=wait_step(seconds), details={"retry_after_seconds": seconds}
    )


def wait_step(seconds: float | None) -> str:
    return f"Wait {'a minute' if seconds is None else f'{seconds:g} seconds'}, then make the same call again."


def _http_date(text: str | None) -> float | None:
    try:
        date = parsedate_to_datetime(text or "")
        return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
