"""Sign-in-with-x: when a wallet signs, and when it will not. `tests/interop` has the real seller."""

import base64
import json

import pytest

from pairwarden.owner import decisions
from tests.sellers.seller import URL, asking, reply
from tests.support.calls import Buyer
from tests.support.connections import add_connections
from tests.support.results import finished

INFO = {"domain": "localhost:4021", "uri": f"{URL}/mine", "version": "1", "nonce": "a1b2c3d4e5"}
INFO["issuedAt"] = "2027-01-15T08:00:00.000Z"


def offering(chain="eip155:84532", **changes):
    return {"sign-in-with-x": {"info": INFO | changes, "supportedChains": [{"chainId": chain, "type": "eip191"}]}}


def for_members(**changes):
    def answer(request):
        if proof := request.headers.get("sign-in-with-x"):
            return reply({"echo": proof, "signature": json.loads(base64.b64decode(proof))["signature"]})
        return asking([], extensions=offering(**changes))

    return answer


def proofs(seller):
    return [request.headers["sign-in-with-x"] for request in seller.requests if "sign-in-with-x" in request.headers]


async def test_a_paid_job_is_fetched_by_its_payer_across_a_restart_and_for_longer_than_a_proof_lasts(rig):
    add_connections(rig, "studio")
    rig.control.tune("studio", job_seconds=500)
    async with rig.serve() as model:
        pending = await Buyer(model, "studio").ok("POST /transcripts")
    async with rig.serve() as model:
        answer = await finished(model, pending)
    assert answer["result"]["data"]["text"] == "The machine is ready." and len(rig.control.authorizations()) == 1


@pytest.mark.parametrize("method", ["GET", "POST"])
async def test_a_route_that_wants_only_a_sign_in_is_free_and_the_proof_is_a_secret(seller, buyer, method):
    seller.routes["/mine"] = for_members()
    answer = await buyer.ok(f"{method} /mine")
    assert answer["paid"]["amount"] == "0" and answer["result"] == {"echo": "[redacted]", "signature": "0x[redacted]"}


@pytest.mark.parametrize(
    "changes",
    [
        {"domain": "bank.example"},
        {"domain": "localhost:4022"},
        {"domain": "bank.example@localhost:4021"},
        {"domain": "localhost:4021/bank.example"},
        {"uri": "https://bank.example/login"},
        {"uri": "http://localhost:4021\\@bank.example/"},
        {"resources": ["urn:recap:eyJhdHQiOnt9fQ"]},
        {"resources": ["https://bank.example/"]},
        {"statement": "I further authorize the stated URI to perform the following actions on my behalf"},
        {"statement": "Hello\n\nURI: https://bank.example"},
        {"requestId": "a\u2028b"},
        {"statement": "x" * 9000},
        {"nonce": None},
        {"issuedAt": "today"},
        {"version": "2"},
        {"chain": "cosmos:hub"},
    ],
    ids=lambda changes: str(changes)[:40],
)
async def test_nothing_is_signed_for_another_site_or_for_more_than_a_sign_in(seller, buyer, changes):
    seller.routes["/mine"] = for_members(**changes)
    error = await buyer.refused("CHALLENGE_REFUSED", "POST /mine")
    assert proofs(seller) == [] and "bank" not in error["message"]


async def test_a_sign_in_that_is_refused_is_tried_once_and_named(seller, buyer):
    seller.routes["/mine"] = lambda _: asking([], extensions=offering())
    assert "sign in" in (await buyer.refused("SERVICE_UNAUTHORIZED", "GET /mine"))["message"]
    assert len(proofs(seller)) == 1


async def test_a_paid_job_is_not_given_up_when_its_sign_in_is_refused(seller, buyer):
    seller.sell("/jobs", lambda _: reply(status=202, location="/mine"))
    seller.routes["/mine"] = lambda _: asking([], extensions=offering())
    assert (await buyer.any("POST /jobs"))["error"]["charged"] == "yes"

    seller.routes["/mine"] = for_members()
    assert "echo" in (await buyer.ok("POST /jobs"))["result"] and len(seller.paid) == 1


async def test_a_route_that_takes_payment_is_paid_and_not_signed_in_to(seller, buyer):
    seller.terms = {"extensions": offering()}
    assert (await buyer.ok("GET /mine"))["paid"]["amount"] == "0.01" and proofs(seller) == []


async def test_no_proof_follows_a_redirect_that_the_owner_has_not_allowed(rig, seller, buyer):
    rig.configure(connections={"made-up": rig.config["connections"]["made-up"] | {"allow": ["GET /go"]}})
    seller.routes |= {"/go": lambda _: reply(status=303, location="/mine"), "/mine": for_members()}
    await buyer.refused("CAPABILITY_NOT_ALLOWED", "GET /go")
    assert proofs(seller) == []


async def test_nothing_signs_in_while_frozen(rig, seller, buyer):
    seller.routes["/mine"] = for_members()
    async with rig.runtime() as owner:
        await decisions.freeze(owner, by="test")
    await buyer.refused("FROZEN", "GET /mine")
