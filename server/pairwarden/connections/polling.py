"""What a reply says of a job that must be polled. Nothing here sends anything."""

from typing import Any

from pairwarden.connections.replies import seconds_in
from pairwarden.http import Reply

LONGEST_PAUSE = 60.0
LONGEST_JOB_SECONDS = 24 * 3600

_POLL_FIELDS = ("poll_url", "pollUrl", "polling_url", "status_url", "statusUrl")
_UNFINISHED = frozenset(
    {"accepted", "created", "generating", "inprogress", "inqueue", "notstarted", "pending", "processing"}
    | {"queued", "running", "scheduled", "started", "starting", "submitted", "waiting"}
)
_FAILED = frozenset({"canceled", "cancelled", "error", "errored", "expired", "failed", "failure"})


def urls_named(reply: Reply) -> list[Any]:
    """Whatever the reply's body gives as the place to poll."""
    return [_fields(reply).get(name) for name in _POLL_FIELDS] if reply.status == 202 or is_unfinished(reply) else []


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
