import pytest

from pairwarden_sandbox import MACHINE_ID
from tests.sandbox.buyer import NOW, code
from tests.support.market import DEVICES, SCRAPER

DOOR = {"deviceId": "door-front", "action": "OPEN", "commandId": "c1"}


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        (
            {"deniedServiceIds": ["svc_compute_gpu"], "allowedSkillKeys": ["compute.gpu"]},
            "AGENT_POLICY_DENIED",
        ),
        ({"deniedSkillKeys": ["compute.gpu"]}, "AGENT_POLICY_DENIED"),
        ({"allowedSkillKeys": ["compute.cpu"]}, "AGENT_POLICY_DENIED"),
        ({"allowedServiceIds": ["svc_geocode"]}, "AGENT_POLICY_DENIED"),
        ({"currency": "EUR"}, "AGENT_POLICY_DENIED"),
        ({"perTransactionLimit": 3.99, "currency": "USD"}, "AGENT_SPEND_LIMIT_EXCEEDED"),
        ({"dailySpendLimit": 0}, "AGENT_DAILY_LIMIT_EXCEEDED"),
    ],
)
async def test_the_policy_is_enforced_without_details_unless_switched_off(visitor, policy, expected):
    await visitor.pair(**policy)
    refusal = (await visitor.order("svc_compute_gpu"))["error"]
    assert (refusal["code"], "details" in refusal) == (expected, False)
    assert visitor.control.orders() == []
    visitor.control.configure(enforce_limits=False)
    assert "item" in await visitor.order("svc_compute_gpu")


@pytest.mark.parametrize(("window", "wait"), [("utc-day", 86_400 - NOW % 86_400), ("rolling", 86_400)])
async def test_the_daily_limit_is_exact_and_resets(visitor, window, wait):
    visitor.control.configure(daily_window=window, token_lifetime=10**6)
    await visitor.pair(dailySpendLimit=0.3)
    for _ in range(3):
        await visitor.intent("svc_price_feed_pro")
    visitor.control.advance_clock(wait - 1)
    assert code(await visitor.order("svc_price_feed")) == "AGENT_DAILY_LIMIT_EXCEEDED"
    visitor.control.advance_clock(1)
    assert "item" in await visitor.order("svc_price_feed")


async def test_the_daily_limit_can_count_only_paid_orders(visitor):
    visitor.control.configure(daily_counts="paid")
    await visitor.pair(dailySpendLimit=0.01)
    await visitor.intent()
    await visitor.pay_x402()
    assert code(await visitor.order("svc_price_feed")) == "AGENT_DAILY_LIMIT_EXCEEDED"


async def test_a_quote_without_a_price_meets_the_limit_at_the_intent(visitor):
    await visitor.pair(perTransactionLimit=0.2)
    [quote] = (await visitor.search("rtk", requiredCapabilities=["rtk"]))["item"]["quotes"]
    assert quote["pricing"] == {"mode": "quote-required"}
    order_id = (await visitor.order("svc_rtk", quoteId=quote["id"]))["item"]["id"]
    assert code(await visitor.step(order_id, "payment-intent")) == "AGENT_SPEND_LIMIT_EXCEEDED"


async def test_search_filters_and_its_quotes_expire(buyer):
    async def found(**filters):
        return [quote["serviceId"] for quote in (await buyer.search("compute", **filters))["item"]["quotes"]]

    assert await found() == ["svc_compute_cpu", "svc_compute_gpu", "svc_compute_cluster"]
    assert await found(budget={"max": 1.2}) == await found(maxResults=1) == ["svc_compute_cpu"]
    assert await found(region="eu", requiredCapabilities=["gpu"]) == ["svc_compute_gpu"]
    assert await found(operation="get-price") == []
    assert code(await buyer.search("teleport")) == "VALIDATION_ERROR"
    quote_id = (await buyer.search())["item"]["quotes"][0]["id"]
    assert code(await buyer.order("svc_geocode", quoteId=quote_id)) == "VALIDATION_ERROR"
    buyer.control.advance_clock(300)
    assert code(await buyer.order("svc_price_feed", quoteId=quote_id)) == "QUOTE_EXPIRED"


async def test_every_example_input_gives_the_fields_that_its_contract_promises(buyer):
    services = (await buyer.send("GET", "/market/services"))["items"]
    assert len({service["serviceType"] for service in services}) == 8
    buyer.control.configure(providers_set_up=["wayfinder"])
    for service in services:
        if service["id"] in (SCRAPER, *DEVICES):
            continue  # a stale contract, and orders that take no credentials
        buyer.control.set_service(service["id"], price="0", quote_required=False)
        contract = service["operationContracts"][0]
        credentials = {"walrus": {"publisherToken": "t"}}
        order = await buyer.order(service["id"], input=contract["exampleInput"], providerCredentials=credentials)
        execution = (await buyer.step(order["item"]["id"], "execute"))["execution"]
        if "handoff" in service:
            assert execution == {"statusCode": 202, "handoff": service["handoff"]}
        else:
            assert {field["key"] for field in contract["outputFields"]} <= set(execution["outcome"]["result"])


async def test_steps_out_of_order_are_refused(buyer):
    assert code(await buyer.order("svc_walrus")) == "VALIDATION_ERROR"
    order_id, _ = await buyer.intent()
    assert code(await buyer.step(order_id, "execute")) == "PAYMENT_REQUIRED"
    assert code(await buyer.step(order_id, "confirm")) == "ORDER_NOT_DELIVERED"
    assert code(await buyer.step(order_id, "payment/refund")) == "VALIDATION_ERROR"
    assert code(await buyer.step(order_id, "cancel")) == "NOT_FOUND"
    order_id, payment = await buyer.pay_x402()
    assert code(await buyer.step(order_id, "execute")) == "PAYMENT_REQUIRED"
    await buyer.step(order_id, "execute", payment=payment)
    assert code(await buyer.step(order_id, "payment/refund")) == "ORDER_CLOSED"
    assert (await buyer.step(order_id, "confirm"))["payment"]["status"] == "released"
    assert code(await buyer.step(order_id, "dispute", reason="late")) == "ORDER_CLOSED"


@pytest.mark.parametrize(("outcome", "openings"), [("applied", 1), ("timed-out", 1), ("rejected", 0)])
async def test_a_command_id_opens_a_door_at_most_once(buyer, outcome, openings):
    buyer.control.configure(device_outcome=outcome)
    for _ in range(2):
        order_id = (await buyer.order("svc_door", input=DOOR))["item"]["id"]
        execution = (await buyer.step(order_id, "execute"))["execution"]
        assert execution["outcome"]["result"]["status"] == outcome
        assert (await buyer.send("GET", f"/market/orders/{order_id}"))["execution"] == execution
    assert len(buyer.control.actions()) == openings
    assert code(await buyer.order("svc_door", input={**DOOR, "deviceId": "door-dock"})) == "ONEM2M_COMMAND_CONFLICT"


async def test_a_direct_read_neither_acts_nor_gives_paid_data(buyer):
    action = await buyer.act("/market/services/svc_door/execute", operation="execute-action", input=DOOR)
    paid = await buyer.act("/market/services/svc_price_feed/execute", operation="get-price")
    assert (code(action), code(paid)) == ("EXECUTION_UNSUPPORTED", "PAYMENT_REQUIRED")
    assert buyer.control.actions() == []


@pytest.mark.parametrize(("path", "total"), [("/machines", 1001), ("/market/services", 29), ("/market/orders", 9)])
async def test_paging_gives_each_item_once(buyer, path, total):
    buyer.control.add_machines(1000)
    buyer.control.configure(max_page_size=7)
    for _ in range(9):
        await buyer.order("svc_geocode")
    ids, query = [], {"machineId": MACHINE_ID}
    while query.get("cursor", True):
        page = await buyer.send("GET", path, **query)
        assert 0 < len(page["items"]) <= 7
        ids += [item["id"] for item in page["items"]]
        query["cursor"] = page.get("nextCursor")
    assert len(ids) == len(set(ids)) == total
    for bad in ({"limit": 501}, {"cursor": "nonsense"}):
        assert code(await buyer.send("GET", path, machineId=MACHINE_ID, **bad)) == "VALIDATION_ERROR"


async def test_a_seller_can_be_made_to_say_something_else(buyer):
    async def outcome():
        order = (await buyer.order("svc_new", input={"lat": 0, "lon": 0}))["item"]
        assert "input" not in order
        return (await buyer.step(order["id"], "execute"))["execution"]["outcome"]

    buyer.control.configure(bare_orders=True, extra_fields={"novel": 1})
    buyer.control.set_service("svc_new", like="svc_geocode", name="New", result_bytes=50_000)
    listed = (await buyer.send("GET", "/market/services/svc_new"))["item"]
    assert (listed["name"], listed["novel"]) == ("New", 1)
    assert len((await outcome())["result"]["data"]) == 50_000
    buyer.control.set_service("svc_new", result=["other"])
    assert (await outcome())["result"] == ["other"]
    buyer.control.set_service("svc_new", failure="Out of stock.")
    assert (await outcome())["errorMessage"] == "Out of stock."


async def test_secrets_are_echoed_only_on_request(buyer):
    buyer.http.headers["x-api-key"] = "the-api-key"
    order_id, payment = await buyer.pay_x402(providerCredentials={"akash": {"consoleApiKey": "the-credential"}})
    secrets = ["the-api-key", "the-credential", "the-planted", buyer.token, payment["paymentSignature"]]

    async def places():
        executed = await buyer.step(order_id, "execute", payment=payment)
        service = await buyer.send("GET", "/market/services/svc_door")
        error = (await buyer.order("svc_missing"))["error"]
        result = executed["execution"]["outcome"]["result"]
        return [str(result), service["item"]["description"], error["message"], str(error.get("details"))]

    assert not [secret for place in await places() for secret in secrets if secret in place]
    buyer.control.echo_secrets(planted=["the-planted"])
    assert not [secret for place in await places() for secret in secrets if secret not in place]


async def test_the_knobs_for_unpublished_behaviour(visitor):
    visitor.control.configure(
        search_echoes_credentials=True, missing_payment="not-found", refusal_details=True, error_status=422
    )
    visitor.control.configure(revoked_code="AGENT_PAIRING_INACTIVE", orders_newest_first=False)
    await visitor.pair(perTransactionLimit=1)
    credentials = {"walrus": {"publisherToken": "t"}}
    search = (await visitor.search(providerCredentials=credentials))["item"]
    assert search["request"]["providerCredentials"] == credentials
    assert (await visitor.order("svc_compute_gpu"))["error"]["details"] == {"limit": 1}
    ids = [(await visitor.order("svc_geocode"))["item"]["id"] for _ in range(2)]
    listed = await visitor.send("GET", "/market/orders", machineId=MACHINE_ID)
    assert [order["id"] for order in listed["items"]] == ids
    missing = await visitor.http.get(f"/api/v1/market/orders/{ids[0]}/payment")
    assert (missing.status_code, code(missing.json())) == (422, "NOT_FOUND")
    visitor.control.set_order_status(ids[0], "executing")
    assert code(await visitor.step(ids[0], "execute")) == "ORDER_NOT_DELIVERED"
    visitor.control.edit_pairing(visitor.pairing_id, status="revoked")
    assert code(await visitor.search()) == "AGENT_PAIRING_INACTIVE"


async def test_a_number_too_large_for_json_is_refused(buyer):
    order_id = (await buyer.order("svc_geocode"))["item"]["id"]
    reply = await buyer.http.post(
        f"/api/v1/market/orders/{order_id}/dispute",
        content=b'{"reason": "far", "evidence": {"km": 1e999}}',
        headers={"x-agent-pairing-token": buyer.token},
    )
    assert code(reply.json()) == "VALIDATION_ERROR"


@pytest.mark.parametrize("body", [b"", b"{", b"[]", b'{"serviceType": NaN}', b"[" * 5000, b'"\\ud800"', b"\xff"])
async def test_a_malformed_body_is_a_validation_error(visitor, body):
    headers = {"content-type": "application/json"}
    reply = await visitor.http.post("/api/v1/market/search", content=body, headers=headers)
    assert (reply.status_code, code(reply.json())) == (400, "VALIDATION_ERROR")
