"""Where a reply says that a call's result is: behind a redirect, or in a job to poll. Nothing here sends anything."""

from typing import Any, Literal
from urllib.parse import quote, urldefrag, urljoin

from pydantic import BaseModel

from pairwarden.connections.replies import seconds_in
from pairwarden.http import Reply

MAX_REDIRECTS = 8
MAX_LOCATION_CHARS = 8000
LONGEST_PAUSE = 60.0
LONGEST_JOB_SECONDS = 24 * 3600

_REDIRECTS = (301, 302, 303, 307, 308)
_POLL_FIELDS = ("poll_url", "pollUrl", "polling_url", "status_url", "statusUrl")
_UNFINISHED = frozenset(
    {"accepted", "created", "generating", "inprogress", "inqueue", "notstarted", "pending", "processing"}
    | {"queued", "running", "scheduled", "started", "starting", "submitted", "waiting"}
)
_FAILED = frozenset({"canceled", "cancelled", "error", "errored", "expired", "failed", "failure"})


class Hop(BaseModel, frozen=True):
    """The request that comes next. It is stored before it is sent, so that a new process goes on from it."""

    url: str
    # moved: the call itself, which has not run, at another address. fetch and poll: a GET for its result.
    kind: Literal["moved", "fetch", "poll"]
    status: int  # of the reply that pointed here
    since: float
    with_credential: bool = True
    with_payment: bool = False
    redirects: int = 0

    @property
    def step(self) -> str:
        return {"moved": "following a redirect", "fetch": "fetching the result", "poll": "waiting for the job"}[
            self.kind
        ]


def is_redirect(reply: Reply) -> bool:
    return reply.status in _REDIRECTS


def keeps_method(reply: Reply, method: str | None) -> bool:
    """Whether the redirect asks for the same request again. After a POST, 301 and 302 ask for a GET, as 303 does."""
    return reply.status in (307, 308) or (method == "GET" and reply.status != 303)


def location_in(reply: Reply) -> str | None:
    """As a whole URL: of a redirect, of something created, or of a job."""
    named = [_fields(reply).get(name) for name in _POLL_FIELDS] if reply.status == 202 or is_unfinished(reply) else []
    named += [reply.headers.get(name) for name in ("operation-location", "location")]
    given = next((url.strip() for url in named if isinstance(url, str) and url.strip()), None)
    if given is None or len(given) > MAX_LOCATION_CHARS or not given.isprintable():
        return None
    try:
        return urldefrag(urljoin(reply.url, quote(given, safe="%/:=&?~#+!$,;'@()*[]\\"))).url
    except ValueError:
        return None


def starts_job(reply: Reply) -> bool:
    """A 200 that only says "pending" may well be the answer, such as a parcel's status. It must name where to poll."""
    return reply.status == 202 or (is_unfinished(reply) and any(name in _fields(reply) for name in _POLL_FIELDS))


def is_unfinished(reply: Reply) -> bool:
    return reply.ok and _job_status(reply) in _UNFINISHED


def has_failed(reply: Reply) -> bool:
    return reply.ok and _job_status(reply) in _FAILED


def pause_before_poll(reply: Reply, waited: float) -> float:
    """As the service asks; otherwise a tenth of the time that the job has taken so far."""
    asked = reply.retry_after or seconds_in(_fields(reply).get("retry_after"))
    return min(max(asked, 1.0), 10 * LONGEST_PAUSE) if asked else min(max(waited / 10, 1.0), LONGEST_PAUSE)


def _job_status(reply: Reply) -> str:
    fields = _fields(reply)
    status = fields.get("status", fields.get("state"))
    return "".join(filter(str.isalpha, status[:40].lower())) if isinstance(status, str) else ""


def _fields(reply: Reply) -> dict[str, Any]:
    return reply.json if isinstance(reply.json, dict) else {}
