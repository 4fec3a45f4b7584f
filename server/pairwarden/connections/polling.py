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
    {"accepted", "created", "generating", "inprogress", "inqueue", "notstarted", "pending", "processing"}
    | {"queued", "rendering", "running", "scheduled", "started", "starting", "submitted", "waiting"}
)
_FAILED = frozenset({"failed", "failure"})
_ENDED = frozenset({"canceled", "cancelled", "error", "errored", "expired"})  # within `data`, these may be the goods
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
    status = _status(job := job_in(reply))
    is_state = status == _word(job.get("state"))  # which may be Wyoming
    is_activity = status.endswith("ing") and status not in _VERDICTS and not is_state
    return reply.ok and (status in _UNFINISHED or is_activity)


def has_failed(reply: Reply) -> bool:
    status = _status(job := job_in(reply))
    return reply.ok and (status in _FAILED or (status in _ENDED and job is reply.json))


def pause_before_poll(reply: Reply, waited: float) -> float:
    """As the service asks; otherwise a tenth of the time that the job has taken so far."""
    asked = reply.retry_after or seconds_in((_objects(reply)[0] | job_in(reply)).get("retry_after"))
    return min(max(asked, 1.0), 10 * LONGEST_PAUSE) if asked else min(max(waited / 10, 1.0), LONGEST_PAUSE)


def job_in(reply: Reply) -> dict[str, Any]:
    """The object that has the job's status: the body, or one that it wraps."""
    return next((fields for fields in _objects(reply) if _status(fields) not in _OF_THE_WRAPPER), {})


def _status(fields: dict[str, Any]) -> str:
    return next(filter(None, (_word(fields.get(name)) for name in _STATUS_FIELDS)), "")


def _word(status: object) -> str:
    """A sentence is no status that we know."""
    if not isinstance(status, str):
        return ""
    return "".join(filter(str.isalpha, status.lower())) if len(status) <= 40 and status.count(" ") < 2 else "other"


def _objects(reply: Reply) -> list[dict[str, Any]]:
    body = reply.json if isinstance(reply.json, dict) else {}
    return [body, *(body[name] for name in _WRAPPERS if isinstance(body.get(name), dict))]
