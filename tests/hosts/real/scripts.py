"""What the scripted model does. Every assertion here is about what a host sent to it."""

import hashlib
import json
import re

ROWS = {"rows": [{"城市": "北京", "n": number} for number in range(2500)]}  # short rows, full of quotes, and Chinese
PRICE = {"service_id": "svc_price_feed", "operation": "get-price", "input": {"symbol": "PEAQ"}}
_FIELDS = {f"field{number}": {"type": "string", "description": "漢" * 400} for number in range(30)}
_BODY = {"content": {"application/json": {"schema": {"properties": _FIELDS}}}}
LONG_CONTRACT = {
    "operationContracts": [{"operation": "get-price", "inputFields": [{"key": k, **v} for k, v in _FIELDS.items()]}]
}
LONG_DOCUMENT = {
    "openapi": "3.1.0",
    "info": {"x-guidance": "漢" * 7000},
    "paths": {"/slow": {"post": {"requestBody": _BODY}}},
}


def job(size):
    return {"service_id": f"svc_compute_{size}", "operation": "run-job", "input": {"image": "route-planner:2"}}


def studio(capability, **arguments):
    return "call_capability", {"connection": "studio", "capability": capability, "arguments": arguments}


def tour(desk):
    """Pairs, orders, reads a refusal, gets through an approval, and receives a slow job and a long result."""
    assert (yield "pair", {}).body["status"] == "active"
    found = (yield "find_services", {"query": "price of a crypto asset"}).body
    assert "svc_price_feed" in json.dumps(found["matches"]) and "untrusted" in found
    order = (yield "place_order", PRICE | {"idempotency_key": "first"}).body
    assert (order["paid"]["amount"], order["result"]["symbol"]) == ("0.01", "PEAQ/USD")

    refusal = (yield "place_order", job("cluster")).body["error"]
    assert (refusal["code"], refusal["charged"]) == ("AGENT_SPEND_LIMIT_EXCEEDED", "no")

    approval_id = (yield "place_order", job("cpu")).body["error"]["details"]["approval_id"]
    desk.owner("approve", approval_id, "--yes", *desk.flags)
    assert (yield "wait_for_owner", {"id": approval_id}).body["state"] == "approved"
    assert (yield "place_order", job("cpu")).body["paid"]["amount"] == "1.2"

    assert (yield from slow_job(7))["result"]["answer"] == 42

    desk.control.set_service("svc_price_feed", result=ROWS)
    page = (yield "place_order", PRICE | {"idempotency_key": "long"}).body
    text = page["result_text"]
    while "next_offset" in page:
        page = (yield "get_order", {"order_id": page["order_id"], "offset": page["next_offset"]}).body
        text += page["result_text"]
    assert json.loads(text) == ROWS
    assert [payment["amount"] for payment in desk.control.payments()] == ["0.01", "1.2", "0.02", "0.01"]


def slow_job(seconds):
    """It takes longer than the 5 seconds that some frameworks wait by default."""
    answer = (yield studio("GET /slow", seconds=seconds)).body
    while answer["status"] == "pending":
        answer = (yield "get_call", {"call_id": answer["call_id"]}).body
    return answer


def long_descriptions(desk):
    desk.control.set_service("svc_price_feed", listing=LONG_CONTRACT)
    desk.control.add_fault("GET", "/studio/openapi.json$", body=LONG_DOCUMENT, times=None)
    yield "pair", {}
    assert (yield "search_market", {"service_type": "oracle.price-feed"}).body["quotes"]
    assert (yield "list_capabilities", {"connection": "studio"}).body["capabilities"]
    for tool, arguments in (
        ("describe_service", {"service_id": "svc_price_feed"}),
        ("list_capabilities", {"connection": "studio", "query": "POST /slow"}),
    ):
        page = {"next_offset": 0}
        text = ""
        while "next_offset" in page:
            page = (yield tool, arguments | {"offset": page["next_offset"]}).body
            text += page["result_text"]
        assert "field29" in json.dumps(json.loads(text))


def image():
    seen = yield studio("GET /image")
    assert [sha256(file) for file in seen.files] == [seen.body["file"]["sha256"]]


def command_in(error):
    return re.search("`(.+?)`", error["next_step"])[1]


def sha256(content):
    return hashlib.sha256(content).hexdigest()
