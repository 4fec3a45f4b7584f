"""The ways in which real sellers hand over: a redirect, a job to poll, a slow handler, a stored answer."""

import re

from pairwarden_sandbox.services.service import Call, Reply, Step, refuse
from pairwarden_sandbox.services.studio.goods import number_in_query, pdf, png
from pairwarden_sandbox.services.studio.till import paid, ran, service, settle, verify
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.x402 import PaymentRefused, decode_payment

EXPORT_BYTES = 50_000

_JOBS, _ANSWERS = "studio/jobs", "studio/answers"
_IDENTIFIER = "payment-identifier"


@service.route("POST", "/exports")
@paid
def _export(call: Call) -> Reply:
    location = f"{call.knobs['files_origin'] or ''}/{service.name}/files/{start_job(call)}"
    return Reply("", 303, {"Location": location})


@service.route("POST", "/notes")
def _free_export(call: Call) -> Reply:
    return Reply("", 303, {"Location": f"files/{start_job(call)}"})


@service.route("GET", "/files/{id}")
def _exported(call: Call) -> Reply:
    job_of(call)
    return Reply(pdf(EXPORT_BYTES), headers={"Content-Type": "application/pdf"})


@service.route("GET POST", "/almanac")
@paid
def _almanac_moved(call: Call) -> Reply:
    """A framework adds the slash behind the middleware, which takes the redirect for a sale."""
    return Reply("", 307, {"Location": str(call.request.url.replace(path=f"{call.request.url.path}/"))})


@service.route("GET POST", "/almanac/")
def _almanac(call: Call) -> Reply:
    return Reply(ran(call, {"sunrise": "07:58", "request": call.json}))


@service.route("POST", "/renders")
@paid
def _render(call: Call) -> Reply:
    return Reply(b"", 202, {"Location": call.endpoint(f"/renders/{start_job(call)}"), "Retry-After": "2"})


@service.route("GET", "/renders/{id}")
def _rendered(call: Call) -> Reply:
    if (status := job_status(call)) == "completed":
        return Reply(png(), headers={"Content-Type": "image/png"})
    return Reply({"status": status}, 200 if status == "failed" else 202)


@service.route("POST", "/videos")
def _video(call: Call) -> Reply:
    """As at BlockRun: nothing is settled yet, each poll needs a payment, and the one that finds it done settles."""
    verify(call)
    return Reply({"status": "queued", "poll_url": call.endpoint(f"/videos/{start_job(call)}")}, 202)


@service.route("GET", "/videos/{id}")
def _video_status(call: Call) -> Reply:
    verify(call)
    if (status := job_status(call)) == "completed":
        return settle(call, Reply({"status": status, "seconds": 8}))
    return Reply({"status": status})


@service.route("GET POST", "/slow")
@paid
def _slow(call: Call) -> Step:
    done_at, result = call.world.now() + number_in_query(call, "seconds", 130, 3600), ran(call, {"answer": 42})

    def finish() -> Reply | Step:
        return Reply(result) if call.world.now() >= done_at else finish

    return finish


@service.route("POST", "/tickets")
def _ticket(call: Call) -> Reply:
    """It needs a `payment-identifier`, and replays its stored answer for one that it has seen."""
    identifier = _identifier(call)
    if identifier and (stored := call.world.store.get(_ANSWERS, identifier)):
        return Reply(**stored)
    verify(call, {_IDENTIFIER: {"info": {"required": True}}})
    if identifier is None:
        raise refuse(400, "invalid_request", "A payment identifier is required")
    reply = settle(call, Reply(ran(call, {"ticket": call.world.new_id("ticket")})))
    call.world.store.put(_ANSWERS, identifier, reply._asdict())
    return reply


def _identifier(call: Call) -> str | None:
    try:
        given = decode_payment(call.request.headers.get("payment-signature", ""))[0]["extensions"][_IDENTIFIER]
        return given["info"]["id"] if re.fullmatch(r"[A-Za-z0-9_-]{16,128}", given["info"]["id"]) else None
    except (PaymentRefused, KeyError, TypeError):
        return None


def start_job(call: Call, payer: str | None = None) -> str:
    ran(call)
    call.world.store.put(_JOBS, job_id := call.world.new_id("job"), {"started_at": call.world.now(), "payer": payer})
    return job_id


def job_of(call: Call) -> Json:
    if (job := call.world.store.get(_JOBS, call.params["id"])) is None:
        raise refuse(404, "not_found", "There is no such job")
    return job


def job_status(call: Call) -> str:
    if call.world.now() < job_of(call)["started_at"] + call.knobs["job_seconds"]:
        return "in_progress"
    return "failed" if call.knobs["job_fails"] else "completed"
