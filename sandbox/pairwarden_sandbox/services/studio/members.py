"""A job that is handed only to the wallet that paid for it, once that has signed in with sign-in-with-x."""

import base64
from contextlib import suppress
from datetime import UTC, datetime

from pydantic_core import from_json

from pairwarden_sandbox.chain import NETWORK
from pairwarden_sandbox.services.service import Call, Refusal, Reply, refuse
from pairwarden_sandbox.services.studio.handovers import job_of, job_status, start_job
from pairwarden_sandbox.services.studio.till import paid, service, verify
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.x402 import encode_header, recover_text_signer

PROOF_SECONDS = 300

_TEXT = (
    "{domain} wants you to sign in with your Ethereum account:\n{address}\n\n\n"
    "URI: {uri}\nVersion: 1\nChain ID: {number}\nNonce: {nonce}\nIssued At: {issuedAt}"
)


@service.route("POST", "/transcripts")
@paid
def _transcribe(call: Call) -> Reply:
    job_id = start_job(call, verify(call)["payload"]["authorization"]["from"])
    return Reply({"data": {"status": "queued", "status_url": call.endpoint(f"/transcripts/{job_id}")}})


@service.route("GET", "/transcripts/{id}")
def _transcript(call: Call) -> Reply:
    if _signed_in(call).lower() != str(job_of(call).get("payer")).lower():
        raise refuse(403, "forbidden", "Another wallet paid for this job")
    if (status := job_status(call)) == "completed":
        return Reply({"data": {"status": status, "text": "The machine is ready."}})
    return Reply({"data": {"status": "transcribing" if status == "in_progress" else status}})


def _signed_in(call: Call) -> str:
    """The wallet's address, or raises the 402. A bad proof counts as none."""
    with suppress(ValueError, KeyError, TypeError, AttributeError):
        proof = from_json(base64.b64decode(call.request.headers["sign-in-with-x"], validate=True))
        signer = recover_text_signer(_TEXT.format(**proof, number=proof["chainId"].split(":")[1]), proof["signature"])
        age = call.world.now() - datetime.fromisoformat(proof["issuedAt"]).timestamp()
        if signer and signer == proof["address"] and proof["domain"] == call.request.url.netloc and age < PROOF_SECONDS:
            return signer
    info: Json = {"domain": call.request.url.netloc, "uri": str(call.request.url), "version": "1"}
    info["nonce"] = call.world.random.randbytes(16).hex()
    info["issuedAt"] = datetime.fromtimestamp(call.world.now(), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    offer = {"info": info, "supportedChains": [{"chainId": NETWORK, "type": "eip191"}]}
    challenge = {"x402Version": 2, "accepts": [], "extensions": {"sign-in-with-x": offer}}
    raise Refusal(402, {}, {"PAYMENT-REQUIRED": encode_header(challenge)})
