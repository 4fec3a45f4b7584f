"""What peaq's SDK would accept or wait for, we do too."""

import anyio
import pytest

from pairwarden.market.machines import NewMachine
from pairwarden_signing import ChallengeRefused, EvmKey
from tests.support.market import bodies, live_pairing, someone_else_edits
from tests.support.rig import PLACE

SIGN_IN = (
    "{site} wants you to sign in with your Ethereum account:\n0x11\n\nPair\n\nURI: {uri}\nVersion: 1\nNonce: 12345678"
)


async def as_advised(model, tool, **arguments):
    """Repeats the call for as long as the answer says to."""
    for _ in range(30):
        answer = await model.call(tool, **arguments)
        if answer.get("status") != "pending" and answer.get("error", {}).get("retry") not in ("now", "later"):
            assert answer["ok"], answer
            return answer
    pytest.fail(f"{tool} never finished: {answer}")


async def test_a_market_that_takes_20_seconds_to_read_and_45_to_write_is_waited_for(rig):
    rig.control.configure(challenge_lifetime=600, quote_lifetime=3600)
    rig.control.add_fault("GET", "/api/v1/", delay=20, times=None)
    for method in ("POST", "PATCH", "DELETE"):
        rig.control.add_fault(method, "/api/v1/", delay=45, times=None)
    async with rig.serve() as model:
        await as_advised(model, "pair")
        await as_advised(model, "update_pairing", daily_spend_limit="3")
        [quote, *_] = (await as_advised(model, "search_market", service_type="oracle.price-feed"))["quotes"]
        await as_advised(model, "place_order", quote_id=quote["quote_id"], input={"symbol": "PEAQ"})
        rig.pass_time(3600)
        await as_advised(model, "place_order", service_id="svc_geocode", input=PLACE, idempotency_key="once")
        await anyio.sleep(100)
        await as_advised(model, "revoke_pairing")

    assert [pairing["status"] for pairing in rig.control.pairings()] == ["revoked"]
    assert (len(rig.control.orders()), len(rig.control.payments()), rig.control.count("POST", "/search$")) == (2, 1, 1)


async def test_a_slow_answer_is_not_given_to_a_call_that_comes_after_another_change(rig, agent):
    rig.control.add_fault("PATCH", "", delay=50)
    await agent.refused("UPSTREAM_UNAVAILABLE", "update_pairing", status="paused")
    await as_advised(agent, "update_pairing", status="active")

    assert (await agent.ok("update_pairing", status="paused"))["status"] == live_pairing(rig)["status"] == "paused"


@pytest.mark.parametrize("site", ["127.0.0.1", "http://127.0.0.1"])
async def test_a_sign_in_text_for_the_markets_own_host_is_signed(rig, site):
    rig.control.override_challenges(message=SIGN_IN.format(site=site, uri="http://127.0.0.1/api/v1"))
    async with rig.serve() as model:
        await model.ok("pair")


@pytest.mark.parametrize(
    "message",
    [
        SIGN_IN.format(site="market.example.evil.example", uri="https://market.example"),
        SIGN_IN.format(site="market.example@evil.example", uri="https://market.example"),
        SIGN_IN.format(site="market.example:8443", uri="https://market.example"),
        SIGN_IN.format(site="evil.example/market.example", uri="https://market.example"),
        SIGN_IN.format(site="market.example", uri="https://evil.example"),
        SIGN_IN.format(site="market.example", uri="https://market.example") + "\nResources:\n- urn:recap:e30",
        SIGN_IN.format(site="market.example", uri="https://market.example")
        + "\n"
        + SIGN_IN.format(site="evil.example", uri="https://market.example"),
        "Pair\n" + SIGN_IN.format(site="market.example", uri="https://market.example"),
    ],
)
def test_a_sign_in_text_that_could_serve_elsewhere_is_not(message):
    with pytest.raises(ChallengeRefused):
        EvmKey.generate().sign_pairing_challenge(message, "https://market.example")


async def test_a_controller_may_be_written_as_a_did_and_only_numbers_name_machines(rig):
    key = EvmKey.generate()
    rig.control.activate_machine("did:peaq:42", key.address)
    message = SIGN_IN.format(site="127.0.0.1", uri="http://127.0.0.1") + f"\ndid:peaq:042 by did:peaq:{key.address}"
    fields = {
        "message": message,
        "identity_ref": "peaqos:machine:42",
        "controller_addresses": [f"did:peaq:{key.address}"],
    }
    rig.control.override_challenges(**fields)

    async def ask_for_key(addresses):
        assert addresses == [key.address]
        return key

    async with rig.runtime() as runtime:
        machine = await (await runtime.agent()).market.machines.onboard(NewMachine("did:peaq:42"), ask_for_key)

    assert machine.status == "active"
    with pytest.raises(ChallengeRefused, match="another machine"):
        key.sign_identity_challenge(f"Prove control of did:peaq:43 as did:peaq:{key.address}", "did:peaq:42")


async def test_an_odd_detail_of_a_contract_costs_only_itself(rig, agent):
    fields = [
        {"key": "lat", "type": ["number", "null"], "required": True, "description": {"en": "North"}},
        {"key": ["broken"], "type": "string"},
        {"key": "lon", "type": "number", "required": "sometimes"},
    ]
    contracts = [{"operation": "reverse-geocode", "inputFields": fields, "outputFields": "any"}, "?"]
    rig.control.set_service("svc_geocode", listing={"operationContracts": contracts, "region": ["eu"], "name": 7})

    operation = (await agent.ok("describe_service", service_id="svc_geocode"))["operations"][0]

    assert [(field["key"], field["type"]) for field in operation["input_fields"]] == [("lat", ""), ("lon", "number")]
    await agent.refused("INVALID_ARGUMENTS", "place_order", service_id="svc_geocode", input={"lon": 1})
    await agent.ok("place_order", service_id="svc_geocode", input=PLACE)


@pytest.mark.parametrize("service", ["svc_price_feed", "svc_storage", "svc_geocode"])
async def test_replies_in_snake_case_are_read_with_their_policy_and_terms(rig, service):
    rig.add_chain()
    rig.control.configure(snake_case=True)
    async with rig.serve() as model:
        await model.ok("pair")
        someone_else_edits(rig, daily_spend_limit=7)
        assert (await model.buy(service))["status"] == "confirmed"
        assert (await model.ok("pair"))["policy"]["daily_spend_limit"] == "7"
    assert (rig.control.count("PATCH"), len(rig.control.payments())) == (0, service != "svc_geocode")


async def test_a_catalogue_whose_pages_are_too_large_is_read_in_smaller_ones(rig, agent):
    for number in range(50):
        rig.control.set_service(f"svc_long_{number}", description="filler " * 7000)

    assert (await agent.ok("find_services", query="reverse geocode"))["matches"][0]["service_id"] == "svc_geocode"


async def test_the_providers_reference_is_kept_with_the_result(rig, agent):
    outcome = {"status": "completed", "result": {"done": True}, "externalRef": "job-77"}
    rig.control.add_fault("POST", "/execute$", when="after", body={"execution": {"outcome": outcome}})

    bought = await agent.buy("svc_price_feed")

    assert (
        bought["external_ref"] == (await agent.ok("get_order", order_id=bought["order_id"]))["external_ref"] == "job-77"
    )


async def test_eth_is_a_chain_and_a_proof_names_its_chain_in_caip_2(rig, agent):
    rig.control.configure(terms={"chain": "eth"})
    rig.control.set_service(
        "svc_storage", listing={"payment": {"defaultRail": "wallet", "chain": "eth", "token": "USDC"}}
    )
    described = await agent.ok("describe_service", service_id="svc_storage")
    assert "ethereum" in described["why_not"]["message"].lower()  # which has no node set

    rig.control.configure(terms={})
    rig.add_chain()
    await agent.buy("svc_storage")
    [proof] = bodies(rig, "/payment-proof$")
    assert (proof["chain"], proof["tokenDecimals"]) == ("eip155:84532", 6)
