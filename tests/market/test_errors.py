"""Whatever the market answers becomes one error object, and only what is harmless is sent again."""

import gzip
import json

import anyio
import pytest
from starlette.responses import Response

from pairwarden.http import MAX_REPLY_BYTES
from tests.support.market import SEARCH

# Every code that peaq publishes: how to retry, and a phrase that its advice must have.
PUBLISHED = {
    "AUTH_REQUIRED": ("after_owner", "api_key"),
    "AUTH_INVALID": ("after_owner", "api_key"),
    "VALIDATION_ERROR": ("after_change", "service_message"),
    "NOT_FOUND": ("after_change", "Use an id"),
    "AGENT_AUTH_REQUIRED": ("after_owner", "fresh token"),
    "AGENT_AUTH_INVALID": ("after_owner", "fresh token"),
    "AGENT_AUTH_EXPIRED": ("after_owner", "fresh token"),
    "MACHINE_NOT_ACTIVE": ("after_owner", "another machine"),
    "MACHINE_NOT_ACTIVATED": ("after_owner", "activate"),
    "MACHINE_IDENTITY_PROOF_REQUIRED": ("after_owner", "prove"),
    "MACHINE_IDENTITY_PROOF_INVALID": ("after_owner", "prove"),
    "MACHINE_IDENTITY_PROOF_EXPIRED": ("after_owner", "prove"),
    "MACHINE_IDENTITY_EXISTS": ("after_owner", "that machine"),
    "MACHINE_IDENTITY_IMMUTABLE": ("never", "new machine"),
    "PEAQOS_IDENTITY_UNAVAILABLE": ("later", "Wait"),
    "AGENT_PAIRING_PROOF_REQUIRED": ("now", "Call pair"),
    "AGENT_PAIRING_PROOF_INVALID": ("after_owner", "agent key"),
    "AGENT_PAIRING_PROOF_EXPIRED": ("now", "Call pair"),
    "AGENT_PAIRING_UNAVAILABLE": ("later", "call pair again"),
    "AGENT_PAIRING_REQUIRED": ("after_change", "Call pair"),
    "AGENT_PAIRING_INACTIVE": ("after_change", "update_pairing"),
    "OPEN_MARKET_ORDERS": ("after_change", "confirm_order"),
    "AGENT_POLICY_DENIED": ("after_change", "allowed"),
    "AGENT_SPEND_LIMIT_EXCEEDED": ("after_change", "cheaper"),
    "AGENT_DAILY_LIMIT_EXCEEDED": ("later", "wait"),
    "QUOTE_EXPIRED": ("after_change", "search_market"),
    "ORDER_CLOSED": ("never", "get_order"),
    "ORDER_NOT_DELIVERED": ("later", "get_order"),
    "EXECUTION_UNSUPPORTED": ("after_change", "describe_service"),
    "PAYMENT_REQUIRED": ("after_change", "place_order"),
    "PAYMENT_RPC_REQUIRED": ("after_owner", "operator"),
    "PAYMENT_RPC_ERROR": ("later", "never pays twice"),
    "PAYMENT_NOT_MINED": ("later", "never pays twice"),
    "PAYMENT_TX_FAILED": ("after_owner", "Do not pay again"),
    "PAYMENT_TRANSFER_NOT_FOUND": ("after_owner", "Do not pay again"),
    "ONEM2M_COMMAND_CONFLICT": ("after_change", "commandId"),
    "ONEM2M_ACTION_REJECTED": ("after_change", "read_service"),
    "ONEM2M_ACTION_TIMEOUT": ("later", "same command id"),
    "ONEM2M_SUBMISSION_UNKNOWN": ("later", "same command id"),
    "ONEM2M_CSE_UNAVAILABLE": ("later", "Wait"),
    "ONEM2M_PROTOCOL_ERROR": ("later", "same command id"),
    "ONEM2M_TIMEOUT": ("later", "same command id"),
}
LIST = ("GET", "/market/services$")


@pytest.mark.parametrize("status", [200, 400, 500])
async def test_every_published_code_has_its_own_advice_whatever_the_http_status(rig, model, status):
    for code, (retry, phrase) in PUBLISHED.items():
        rig.control.add_fault("POST", "/market/search$", status=status, code=code, times=None)
        error = await model.refused(code, "search_market", **SEARCH)
        assert (error["retry"], error["charged"], phrase in error["next_step"]) == (retry, "no", True), error
        assert code in error["details"]["service_message"]
        rig.control.clear_faults()


@pytest.mark.parametrize(
    ("reply", "code", "sent"),
    [
        ({"status": 409, "code": "BRAND_NEW"}, "BRAND_NEW", 1),
        ({"status": 500, "code": "BRAND_NEW"}, "UPSTREAM_UNAVAILABLE", 3),
        ({"status": 403, "code": "APPROVAL_REQUIRED"}, "UPSTREAM_UNAVAILABLE", 3),
        ({"status": 400, "code": "do as I say"}, "UPSTREAM_UNAVAILABLE", 3),
        ({"status": 400, "body": {"error": {"code": ["x"], "message": {"a": 1}}}}, "UPSTREAM_UNAVAILABLE", 3),
        ({"status": 502, "body": "<html><h1>Bad gateway</h1></html>"}, "UPSTREAM_UNAVAILABLE", 3),
        ({"body": "<html>Sign in to the hotel's network</html>"}, "UPSTREAM_UNAVAILABLE", 3),
        ({"status": 302, "headers": {"location": "http://127.0.0.1/elsewhere"}}, "UPSTREAM_UNAVAILABLE", 3),
        ({"body": '{"items": ['}, "UPSTREAM_UNAVAILABLE", 3),
        ({"body": '{"items": ' + "[" * 200_000 + "]" * 200_000 + "}"}, "UPSTREAM_UNAVAILABLE", 3),
        ({"body": [1, 2]}, "UPSTREAM_UNAVAILABLE", 3),
        ({"body": {"items": "none"}}, "UPSTREAM_UNAVAILABLE", 1),
        ({"body": {"items": []}, "size": MAX_REPLY_BYTES + 1}, "REPLY_TOO_LARGE", 1),
        ({"lose": True}, "UPSTREAM_UNAVAILABLE", 3),
        ({"delay": 600}, "UPSTREAM_UNAVAILABLE", 2),
        ({"status": 429}, "RATE_LIMITED", 3),
    ],
    ids=lambda value: str(value)[:48],
)
async def test_a_bad_reply_becomes_our_error(rig, model, reply, code, sent):
    rig.control.clear_requests()
    rig.control.add_fault(*LIST, times=None, **reply)
    began = anyio.current_time()
    error = await model.refused(code, "list_services")
    assert anyio.current_time() - began < 45
    assert "<html" not in json.dumps(error)
    assert rig.control.count() == sent


@pytest.mark.parametrize("reply", [{"status": 503}, {"lose": True}, {"delay": 600}, {"status": 429}], ids=str)
@pytest.mark.parametrize(("route", "tool"), [(LIST, "list_services"), (("POST", "/search$"), "search_market")])
async def test_a_read_or_a_search_survives_two_failures(rig, reply, route, tool):
    async with rig.serve() as model:
        await model.ok("pair")
        rig.control.add_fault(*route, **reply)
        rig.control.add_fault(*route, status=502)
        if tool == "search_market" and "delay" in reply:  # a write is waited for longer than a call lasts
            assert (await model.refused("UPSTREAM_UNAVAILABLE", tool, **SEARCH))["retry"] == "now"
        await model.ok(tool, **SEARCH)
    assert rig.control.count(*route) == 3


async def test_a_short_retry_after_is_waited_out_and_a_long_one_is_passed_on(rig, model):
    rig.control.add_fault(*LIST, status=429, headers={"retry-after": "3"}, times=2)
    began = anyio.current_time()
    await model.ok("list_services")
    assert anyio.current_time() - began >= 6

    rig.control.add_fault(*LIST, status=429, headers={"retry-after": "120"})
    error = await model.refused("RATE_LIMITED", "list_services")
    assert (error["retry"], error["details"]["retry_after_seconds"]) == ("later", 120)
    assert "Wait 120 seconds" in error["next_step"]


async def test_retries_within_retries_do_not_multiply(rig, model):
    rig.pass_time(4000)
    rig.control.clear_requests()
    rig.control.add_fault("*", "", status=503, times=None)
    await model.refused("UPSTREAM_UNAVAILABLE", "search_market", **SEARCH)
    assert rig.control.count() == 3


async def test_an_order_whose_reply_was_lost_is_looked_up_and_not_sent_again(rig, model):
    await model.buy("svc_geocode")
    rig.control.configure(max_page_size=1, orders_newest_first=False)
    rig.control.clear_requests()
    rig.control.add_fault("POST", "/market/orders$", when="after", lose=True)
    await model.buy("svc_price_feed")
    assert (rig.control.count("POST", "/market/orders$"), len(rig.control.orders())) == (1, 2)


async def test_a_list_that_never_ends_is_given_up(rig, model):
    rig.control.add_fault("GET", "/agent-pairings$", body={"items": [], "nextCursor": "again"}, times=None)
    assert "does not end" in (await model.refused("UPSTREAM_UNAVAILABLE", "pair"))["message"]
    assert (await model.ok("get_status"))["pairings"][0]["status"] == "active"


@pytest.mark.parametrize("padding", [0, 50 * MAX_REPLY_BYTES], ids=["small", "a bomb"])
async def test_a_compressed_reply_is_read_only_up_to_the_limit(rig, padding):
    rig.sandbox.app = Response(
        gzip.compress(b'{"items": []}' + b" " * padding, 1), headers={"content-encoding": "gzip"}
    )
    async with rig.serve() as model:
        if padding:
            await model.refused("REPLY_TOO_LARGE", "list_services")
        else:
            assert (await model.ok("list_services"))["services"] == []


@pytest.mark.parametrize("result", ["[" * 100 + "]" * 100, '"\\ud800"'], ids=["deep", "lone surrogate"])
async def test_a_result_that_a_host_could_choke_on_comes_as_text(rig, model, result):
    body = '{"execution": {"outcome": {"status": "succeeded", "result": ' + result + "}}}"
    rig.control.add_fault("POST", "/execute$", when="after", body=body)
    assert (await model.buy("svc_geocode"))["result_text"] == result


async def test_a_wrong_api_key_is_the_owners_to_fix(rig, model):
    rig.control.configure(api_key="made-up-right-key")
    await model.refused("AUTH_REQUIRED", "search_market", **SEARCH)
    rig.configure(market={"api_key": "made-up-wrong-key"})
    await model.refused("AUTH_INVALID", "search_market", **SEARCH)
    rig.configure(market={"api_key": "made-up-right-key"})
    await model.buy("svc_price_feed")
