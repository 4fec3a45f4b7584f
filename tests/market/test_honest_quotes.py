"""A quote that is marked as allowed can be bought, and any other says what stands in the way."""

import pytest

from tests.support.market import (
    ADDRESS_CHECK,
    BLOBS,
    CALCULATOR,
    DIRECTIONS,
    HANDOFF,
    IMAGERY,
    LABEL_READER,
    RESOLD,
    WAREHOUSE,
    amounts_paid,
    by_id,
    by_quote,
    quote_for,
)
from tests.support.rig import SERVICES

INPUTS = {service_id: given for service_id, (_, given) in (SERVICES | RESOLD).items()}
INPUTS[CALCULATOR] = {"sum": "1+1"}  # at its listed price: no quote can foretell a rise


@pytest.mark.parametrize("has_node", [False, True], ids=["no node", "a node"])
async def test_every_verdict_on_the_whole_catalogue_comes_true(rig, agent, has_node):
    rig.configure(limits={"daily": "100"})
    if has_node:
        rig.add_chain()
    judged = {}
    for service_type in dict.fromkeys(kind for kind, _ in SERVICES.values()):
        for quote in (await agent.ok("search_market", service_type=service_type, max_results=25))["quotes"]:
            given = INPUTS[quote["service_id"]]
            answer = await agent.call(
                "place_order", quote_id=quote["quote_id"], input=given, max_price="20", skip_input_check=True
            )
            foretold = (
                quote["why_not"]["code"]
                if not quote["allowed"]
                else "APPROVAL_REQUIRED"
                if quote.get("needs_approval")
                else "PAYMENT_ACTION_REQUIRED"
                if quote.get("needs_owner")
                else None
            )
            judged[quote["service_id"]] = (foretold, answer.get("error", {}).get("code"))
    assert judged.keys() == INPUTS.keys()
    assert {service_id: codes for service_id, codes in judged.items() if codes[0] != codes[1]} == {}


@pytest.mark.parametrize(
    ("service_id", "to_do"),
    [(WAREHOUSE, "[chains.solana]"), (BLOBS, "[market.provider_credentials.walrus]"), (DIRECTIONS, "providers_set_up")],
)
async def test_a_quote_that_cannot_be_bought_says_what_the_owner_must_do(rig, agent, service_id, to_do):
    quote = await quote_for(agent, service_id)
    assert not quote["allowed"] and to_do in quote["why_not"]["next_step"]
    assert (await agent.ok("describe_service", service_id=service_id))["why_not"] == quote["why_not"]
    await agent.refused(quote["why_not"]["code"], "place_order", **await by_quote(agent, service_id))
    assert rig.control.orders() == []


async def test_a_payment_by_hand_is_announced_and_names_the_providers_wallet(rig, agent):
    quote = await quote_for(agent, IMAGERY)
    assert quote["needs_owner"] and "person must pay" in quote["next_step"]
    error = await agent.refused("PAYMENT_ACTION_REQUIRED", "place_order", **await by_quote(agent, IMAGERY))
    assert error["details"]["pay_to"] == rig.control.orders()[0]["payment"]["walletAddress"]


async def test_a_payee_that_the_owner_has_not_listed_is_known_from_the_quote(rig, agent):
    rig.configure(limits={"allowed_payees": ["0x" + "12" * 20]})
    assert not (await quote_for(agent, LABEL_READER))["allowed"]


@pytest.mark.parametrize("service_id", [ADDRESS_CHECK, LABEL_READER], ids=["token as address", "required false"])
async def test_an_oddly_written_quote_shows_its_price_and_is_bought(rig, agent, service_id):
    quote = await quote_for(agent, service_id)
    assert (quote["price"], quote["currency"] in ("USD", "USDC"), quote["allowed"]) == ("0.01", True, True)
    assert (await agent.ok("place_order", **await by_quote(agent, service_id)))["status"] == "confirmed"
    assert amounts_paid(rig) == ["0.01"]


@pytest.mark.parametrize("market_wants_payment", [False, True])
async def test_a_handoff_with_no_amount_is_returned(rig, agent, market_wants_payment):
    if market_wants_payment:
        rig.control.add_fault("POST", "/execute$", code="PAYMENT_REQUIRED", status=402, times=None)
    order = await agent.ok("place_order", **by_id(HANDOFF))
    assert (order["status"], order["handoff"]["url"]) == ("handoff", "https://oraclade.example/feeds")
    assert (order["paid"]["amount"], (await agent.limits())["held"]) == ("0", "0")
