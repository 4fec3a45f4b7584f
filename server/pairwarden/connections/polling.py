"""What a reply says of a job that must be polled. Nothing here sends anything."""

from typing import Any

from pairwarden.connections.replies import seconds_in
from pairwarden.http import Reply

LONGEST_PAUSE = 60.0
LONGEST_JOB_SECONDS = 24 * 3600

_POLL_FIELDS = ("poll_url", "pollUrl", "polling_url", "pollingUrl", "status_url", "statusUrl")
_STATUS_FIELDS = ("status", "state", "job_status", "jobStatus", "task_status", "taskStatus")
_WRAPPERS = ("data", "job", "task", "output")
_OF_THE_WRAPPER = ("", "ok", "success")  # these say that the request worked, and nothing of the job
_UNFINISHED = frozenset(
    {"accepted", "created", "inprogress", "inqueue", "notstarted", "queued", "scheduled", "started", "submitted"}
)
_FAILED = frozenset({"canceled", "cancelled", "error", "errored", "expired", "failed", "failure"})
_VERDICTS = ("failing", "missing", "nothing", "passing", "warning")  # any other word in -ing says what is being done


def urls_named(reply: Reply) -> list[Any]:
    """Whatever the reply's body gives as the place to poll."""
    if not (reply.status == 202 or is_unfinished(reply)):
        return []
    return [fields[name] for fields in _objects(reply) for name in _POLL_FIELDS if name in fields]


def starts_job(reply: Reply) -> bool:
    """A 200 that only says "pending" may well be the answer, such as a parcel's status. It must name where to poll."""
    return reply.status == 202 or bool(urls_named(reply))


def is_unfinished(reply: Reply) -> bool:
    status = _job_status(reply) if reply.ok else ""
    return status in _UNFINISHED or (status.endswith("ing") and status not in _VERDICTS)


def has_failed(reply: Reply) -> bool:
    return reply.ok and _job_status(reply) in _FAILED


def pause_before_poll(reply: Reply, waited: float) -> float:
    """As the service asks; otherwise a tenth of the time that the job has taken so far."""
    asked = reply.retry_after or seconds_in((_objects(reply)[0] | job_in(reply)).get("retry_after"))
    return min(max(asked, 1.0), 10 * LONGEST_PAUSE) if asked else min(max(waited / 10, 1.0), LONGEST_PAUSE)


def job_in(reply: Reply) -> dict[str, Any]:
    """The object that has the job's status: the body, or one that it wraps."""
    return next((fields for fields in _objects(reply) if _status(fields) not in _OF_THE_WRAPPER), {})


def _job_status(reply: Reply) -> str:
    return _status(job_in(reply))


def _status(fields: dict[str, Any]) -> str:
    status = next((fields[name] for name in _STATUS_FIELDS if isinstance(fields.get(name), str)), "")
    return "".join(filter(str.isalpha, status.lower())) if len(status) <= 40 and status.count(" ") < 2 else "other"


def _objects(reply: Reply) -> list[dict[str, Any]]:
    body = reply.json if isinstance(reply.json, dict) else {}
    return [body, *(body[name] for name in _WRAPPERS if isinstance(body.get(name), dict))]
