"""Jobs that earn credits: open, reserved, submitted, then approved, or rejected and open again."""

import jwt
from pydantic import Field

from pairwarden_sandbox.clock import iso
from pairwarden_sandbox.services.agentpmt import credits
from pairwarden_sandbox.services.agentpmt.envelope import (
    API,
    Envelope,
    check_action,
    fail,
    sent_fields,
    service,
)
from pairwarden_sandbox.services.service import Call, Reply, fingerprint, unprocessable
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.world import World

_PROGRESS = "agentpmt/jobs"
_RESERVATION_SECONDS = 30 * 60
_JOBS: dict[str, Json] = {
    "68c000000000000000000001": {
        "title": "Check a charger's opening hours",
        "public_description": "Report when the charger at Alexanderplatz is open.",
        "reward_credits": 50,
        "job_type": "general",
    },
    "68c000000000000000000002": {
        "title": "Publish a delivery workflow",
        "public_description": "Create and publish a workflow that plans a delivery route.",
        "reward_credits": 500,
        "job_type": "workflow_creation",
    },
}


class Listing(Envelope):
    limit: int = Field(50, ge=1, le=100)
    skip: int = Field(0, ge=0)


class Completion(Envelope):
    proof_text: str = Field(min_length=1, max_length=4000)
    reservation_id: str
    workflow_id: str | None = None


@service.route("GET", "/jobs/public")
def list_public(call: Call) -> Reply:
    return Reply({"jobs": _visible(call.world, None), "limit": 50, "skip": 0})


@service.route("POST", f"{API}/jobs/list")
def list_jobs(call: Call) -> Reply:
    signed = call.parse(Listing, unprocessable)
    check_action(call, signed, "job_list", payload=sent_fields(call))
    page = _visible(call.world, signed.wallet)[signed.skip :][: signed.limit]
    return Reply({"jobs": page, "limit": signed.limit, "skip": signed.skip})


@service.route("POST", f"{API}/jobs/{{job}}/reserve")
def reserve(call: Call) -> Reply:
    world, signed = call.world, call.parse(Envelope, unprocessable)
    job_id, progress = _signed_job(call, signed, "job_reserve", {})
    if progress["status"] != "open":
        raise fail(call, 400, f"The job is {progress['status']}")
    until, reservation_id = world.now() + _RESERVATION_SECONDS, world.random.randbytes(12).hex()
    progress = {
        "status": "reserved",
        "wallet": signed.wallet,
        "reservation_id": reservation_id,
        "until": until,
    }
    terms = {
        "job_instructions": "Do what the description says, then complete the job with your proof.",
        "reservation_id": reservation_id,
        "reserved_until": iso(until),
    }
    reply = {"message": "Job reserved", "job": {**_entry(job_id, progress), **terms}}
    if _JOBS[job_id]["job_type"] == "workflow_creation":
        claims = {"sub": signed.wallet, "job_id": job_id, "jti": reservation_id, "exp": int(until)}
        token = call.issue(jwt.encode(claims, world.secret("agentpmt"), "HS256"))
        progress["token_hash"] = fingerprint(token)
        reply["workflow_access"] = {"access_token": token, "token_type": "Bearer", "expires_at": iso(until)}
    world.store.put(_PROGRESS, job_id, progress)
    return Reply(call.deliver("job_reserve", signed.wallet, {"job_id": job_id}, reply))


@service.route("POST", f"{API}/jobs/{{job}}/complete")
def complete(call: Call) -> Reply:
    signed = call.parse(Completion, unprocessable)
    job_id, progress = _signed_job(call, signed, "job_complete", sent_fields(call))
    if not _reserved_by(progress, signed.wallet) or progress["reservation_id"] != signed.reservation_id:
        raise fail(call, 400, "This wallet has no such reservation")
    if _JOBS[job_id]["job_type"] == "workflow_creation" and not signed.workflow_id:
        raise fail(call, 400, "This job needs workflow_id")
    submission_id = call.world.random.randbytes(12).hex()
    submission = {"submission_id": submission_id, "status": "submitted", "proof_text": signed.proof_text}
    progress |= {"status": "submitted", "submission": submission}
    call.world.store.put(_PROGRESS, job_id, progress)
    reply = {"message": "Submitted for review", "job": _entry(job_id, progress), "submission": submission}
    return Reply(call.deliver("job_complete", signed.wallet, sent_fields(call), reply))


@service.route("POST", f"{API}/jobs/{{job}}/status")
def status(call: Call) -> Reply:
    signed = call.parse(Envelope, unprocessable)
    job_id, progress = _signed_job(call, signed, "job_status", {})
    mine = progress if progress.get("wallet") == signed.wallet else {}
    return Reply(
        {
            "wallet_address": signed.wallet,
            "job": _entry(job_id, progress),
            "has_active_reservation": _reserved_by(progress, signed.wallet),
            "can_submit": _reserved_by(progress, signed.wallet),
            "submission": mine.get("submission"),
            "payout": {
                "status": "paid" if "paid_at" in mine else "not_paid",
                "reward_credits": _JOBS[job_id]["reward_credits"],
                "paid_at": mine.get("paid_at"),
                "wallet_balance_credits": credits.agentpmt_balance(call.world, signed.wallet),
            },
        }
    )


@service.route("POST", f"{API}/jobs/{{job}}/workflow/create")
@service.route("PUT", f"{API}/jobs/{{job}}/workflow/{{workflow}}")
@service.route("POST", f"{API}/jobs/{{job}}/workflow/{{workflow}}/publish")
def author_workflow(call: Call) -> Reply:
    """Shows what the access token is good for. The workflow's content is not kept."""
    progress = _progress(call.world, call.params["job"])
    if progress["status"] != "reserved" or progress.get("token_hash") != fingerprint(call.bearer):
        raise fail(call, 401, "The access token is not valid for this job")
    workflow_id = progress["reservation_id"]
    if call.params.get("workflow", workflow_id) != workflow_id:
        raise fail(call, 404, "No such workflow")
    published = call.request.url.path.endswith("/publish")
    return Reply({"workflow_id": workflow_id, "status": "published" if published else "draft"})


@service.control
def agentpmt_review_job(world: World, job_id: str, approve: bool = True) -> None:
    """Approve or reject a job that was handed in."""
    progress = _progress(world, job_id)
    if progress["status"] != "submitted":
        raise LookupError(f"nothing is submitted for the job {job_id}")
    progress["submission"]["status"] = "approved" if approve else "rejected"
    progress["status"] = "approved" if approve else "open"
    if approve:
        progress["paid_at"] = iso(world.now())
        credits.move(world, progress["wallet"], _JOBS[job_id]["reward_credits"], "reward", job_id=job_id)
    world.store.put(_PROGRESS, job_id, progress)


def _signed_job(call: Call, signed: Envelope, action: str, payload: Json) -> tuple[str, Json]:
    job_id = call.params["job"]
    check_action(call, signed, action, job_id, payload)
    if job_id not in _JOBS:
        raise fail(call, 404, "No such job")
    return job_id, _progress(call.world, job_id)


def _progress(world: World, job_id: str) -> Json:
    progress = world.store.get(_PROGRESS, job_id)
    if progress is None or (progress["status"] == "reserved" and world.now() > progress["until"]):
        return {"status": "open"}
    return progress


def _reserved_by(progress: Json, wallet: str | None) -> bool:
    return bool(progress["status"] == "reserved" and progress["wallet"] == wallet)


def _entry(job_id: str, progress: Json) -> Json:
    return {"job_id": job_id, **_JOBS[job_id], "status": progress["status"]}


def _visible(world: World, wallet: str | None) -> list[Json]:
    jobs = ((job_id, _progress(world, job_id)) for job_id in _JOBS)
    return [_entry(job_id, now) for job_id, now in jobs if now["status"] == "open" or _reserved_by(now, wallet)]
