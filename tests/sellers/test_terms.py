"""Odd terms: a new payee each time, payment flows, and extensions that the seller cannot take back."""

import pytest

from pairwarden.budget import approvals
from pairwarden_sandbox.x402 import Facilitator, decode_payment
from tests.sellers.seller import reply
from tests.support.calls import Buyer, approve, as_owner
from tests.support.connections import add_connections

each_method = pytest.mark.parametrize("capability", ["GET /appraisals", "POST /appraisals"])
OTHER = "0x" + "12" * 20


@pytest.fixture
def studio(rig, buyer):
    add_connections(rig, "studio")
    rig.configure(limits={"approval_above": "0.1"})
    return Buyer(buyer.model, "studio")


async def asks_again(studio, capability):
    return (await studio.refused("APPROVAL_REQUIRED", capability))["details"]["approval_id"]


async def waiting(rig):
    return [approval.request for approval in await as_owner(rig, approvals.waiting)]


@each_method
async def test_the_approved_payee_is_paid_while_its_terms_hold(rig, studio, capability):
    asked = await studio.refused("APPROVAL_REQUIRED", capability)
    assert await asks_again(studio, capability) == asked["details"]["approval_id"]
    [shown] = await waiting(rig)
    rig.pass_time(120)
    await approve(rig, asked)

    await studio.ok(capability)

    assert [payment["payee"].lower() for payment in rig.control.payments()] == [shown["what"]["payee"].lower()]


@each_method
async def test_after_that_the_owner_is_told_and_can_approve_any_payee_once(rig, studio, capability):
    first = await studio.refused("APPROVAL_REQUIRED", capability)
    rig.pass_time(400)
    await approve(rig, first)

    second = await studio.refused("APPROVAL_REQUIRED", capability)
    assert await asks_again(studio, capability) == second["details"]["approval_id"]
    [shown] = await waiting(rig)
    assert "new payee at each request" in shown["reason"] and "whichever" in shown["what"]["payee"]
    rig.pass_time(400)
    await approve(rig, second)

    assert (await studio.ok(capability))["paid"]["amount"] == "0.3"
    await studio.refused("APPROVAL_REQUIRED", capability, idempotency_key="another")
    assert (await waiting(rig))[0]["what"]["payee"].startswith("0x") and len(rig.control.payments()) == 1


async def test_the_owners_list_of_payees_holds_against_such_an_approval(rig, studio):
    await studio.refused("APPROVAL_REQUIRED", "GET /appraisals")
    rig.pass_time(400)
    await approve(rig, await studio.refused("APPROVAL_REQUIRED", "GET /appraisals"))
    rig.configure(limits={"allowed_payees": [OTHER]})

    assert not (await studio.any("GET /appraisals"))["ok"] and rig.control.authorizations() == []


async def test_a_seller_that_has_moved_once_needs_an_approval_of_its_new_payee(rig, seller, buyer):
    rig.configure(limits={"approval_above": "0"})
    await approve(rig, await buyer.refused("APPROVAL_REQUIRED", "GET /report"))
    seller.offers = [Facilitator.offer(10_000, OTHER)]

    await buyer.refused("APPROVAL_REQUIRED", "GET /report")

    assert [request["what"]["payee"] for request in await waiting(rig)] == [OTHER]


async def test_an_unknown_flow_is_skipped_and_authorization_is_preferred(rig, seller, buyer):
    def flowing(flow):
        offer = Facilitator.offer(10_000, OTHER)
        return offer | {"extra": offer["extra"] | {"paymentFlow": flow}}

    for flows in (["escrow", "upfront", "authorization"], ["escrow", "upfront"]):
        seller.offers = [flowing(flow) for flow in flows]
        await buyer.ok("GET /report")
        assert decode_payment(seller.paid[-1].headers["payment-signature"])[0]["accepted"] == seller.offers[-1]

    seller.offers = [flowing("escrow")]
    assert "paymentFlow" in (await buyer.refused("UNSUPPORTED_PAYMENT", "GET /report"))["message"]


async def test_a_header_that_is_too_large_for_its_seller_is_named(seller, buyer):
    seller.terms = {"extensions": {"notes": {"info": {"text": "x" * 20_000}}}}
    seller.routes["/report"] = lambda request: (
        reply(status=431) if "payment-signature" in request.headers else seller.for_payment(request)
    )
    error = await buyer.refused("SERVICE_REFUSED", "GET /report")
    assert "extensions" in error["message"] and "another seller" in error["next_step"]
    assert "arguments" not in error["next_step"] and error["details"]["header_bytes"] > 20_000


async def test_the_advice_works_when_a_seller_rejects_the_field_that_it_lists(seller, buyer):
    seller.describe("/search", "get", parameters=[{"name": "query", "in": "query", "required": True}])
    seller.routes["/search"] = lambda request: (
        reply({"error": "Use q"}, status=400)
        if "payment-signature" in request.headers and "q" not in request.url.params
        else seller.for_payment(request)
    )
    error = await buyer.refused("SERVICE_REFUSED", "GET /search", {"query": "a"}, idempotency_key="one")

    assert "skip_input_check=true and a new idempotency_key" in error["next_step"]
    await buyer.ok("GET /search", {"q": "a"}, idempotency_key="two", skip_input_check=True)


async def test_and_when_a_seller_on_the_market_does(rig, buyer):
    model, order = buyer.model, {"service_id": "svc_price_feed", "operation": "get-price"}
    contract = {"operation": "get-price", "inputFields": [{"key": "ticker", "type": "string", "required": True}]}
    rig.control.set_service("svc_price_feed", listing={"operationContracts": [contract]})
    await model.ok("pair")

    error = (await model.call("place_order", **order, input={"ticker": "PEAQ"}, idempotency_key="one"))["error"]

    assert "symbol" in error["details"]["service_message"]
    assert "skip_input_check=true and a new idempotency_key" in error["next_step"]
    await model.ok("place_order", **order, input={"symbol": "PEAQ"}, idempotency_key="two", skip_input_check=True)
