"""One search over the market and every connection."""

import anyio
import pytest

from pairwarden.discovery import index_cache
from pairwarden.store.freeze import set_frozen
from tests.support.calls import ADDRESS, as_owner
from tests.support.connections import add_connections
from tests.support.finding import DOCUMENT, best_match, make_call, priced, publish
from tests.support.market import DOOR_CONTROL, WEB_SEARCH
from tests.support.ranking import large_catalogue, market_listing

CATALOGUE = "/market/services$"


@pytest.fixture
async def model(rig):
    add_connections(rig)
    async with rig.serve() as model:
        await model.ok("pair")
        model.seen.clear()
        yield model


async def found(model, query, **options):
    matches = (await model.ok("find_services", query=query, **options))["matches"]
    return [match.get("service_id") or f"{match['connection']} {match['capability']}" for match in matches]


async def test_a_market_service_is_found_and_delivered_in_two_calls(rig, model):
    match = await best_match(model, "how much is one PEAQ coin worth")
    assert (match["price"], match["allowed"], match["input_fields"][0]["key"]) == ("0.01", True, "symbol")

    order = await make_call(model, match["call"], symbol="PEAQ")

    assert (order["status"], order["paid"]["amount"], len(model.seen)) == ("confirmed", "0.01", 2)


async def test_a_route_is_found_and_delivered_in_two_calls(model):
    match = await best_match(model, "what's the weather like in Berlin")
    called = await make_call(model, match["call"], **dict.fromkeys(match["input_schema"]["properties"], "Berlin"))
    assert (called["result"]["request"], called["paid"]["amount"]) == ({"city": "Berlin"}, match["price"])


async def test_an_estimate_is_bought_within_the_max_price_of_the_search(model):
    match = await best_match(model, "search the web", max_price="0.05")
    assert (match["service_id"], match["price"], match["price_is_estimate"]) == (WEB_SEARCH, "0.001", True)
    assert (await make_call(model, match["call"], query="loading bays"))["paid"]["amount"] == "0.007"


async def test_a_sensor_is_read_without_an_order(rig, model):
    match = await best_match(model, "latest reading of a sensor")
    await make_call(model, match["call"], deviceId="sensor-hall", resource="temperature")
    assert rig.control.orders() == []


async def test_searching_runs_nothing_and_a_second_search_asks_nobody(rig, model):
    queries = ("weather", "send a report", "transfer money", "open the door", "run a job", "buy credits")
    for query in queries:
        assert await found(model, query)
    assert rig.control.orders() == rig.control.payments() == rig.control.book("service_calls") == []

    rig.control.clear_requests()
    for query in queries:
        await found(model, query)
    assert rig.control.requests() == []


async def test_searches_at_the_same_moment_share_one_reading_of_each_source(rig, model):
    async with anyio.create_task_group() as searches:
        for _ in range(5):
            searches.start_soon(found, model, "weather")
    assert (rig.control.count("GET", CATALOGUE), rig.control.count("GET", DOCUMENT)) == (1, 1)


async def test_between_equal_fits_the_cheaper_comes_first_and_the_forbidden_last(rig, model):
    for name, price in {"costly": "2", "cheap": "0.02", "denied": "0.001", "middle": "0.2"}.items():
        rig.control.set_service(name, name="Horoscope", description="By star sign.", price=price)
    rig.configure(limits={"denied_service_ids": ["denied"]})

    assert await found(model, "horoscope") == ["cheap", "middle", "costly", "denied"]
    within = await model.ok("find_services", query="horoscope", max_price="0.1")
    assert [match["service_id"] for match in within["matches"]] == ["cheap", "denied"]
    assert within["matches"][1]["why_not"]["code"] == "AGENT_POLICY_DENIED" and within["above_max_price"] == 2


async def test_the_verdict_on_a_route_follows_the_limits_as_they_are_now(rig, model):
    async def verdict():
        match = await best_match(model, "report on charging demand")  # 4 USD
        return match.get("why_not", {}).get("code"), match.get("needs_approval")

    assert await verdict() == (None, None)
    rig.configure(limits={"approval_above": "3"})
    assert await verdict() == (None, True)
    rig.configure(limits={"sellers": {"shop": {"daily": "3.99"}}})
    assert await verdict() == ("AGENT_DAILY_LIMIT_EXCEEDED", None)
    await as_owner(rig, lambda tx: set_frozen(tx, True, "test"))
    assert await verdict() == ("FROZEN", None)


async def test_a_price_includes_the_credits_that_must_be_bought_first(rig):
    add_connections(rig, "agentpmt")
    async with rig.serve() as model:

        async def geocoder(**options):
            matches = (await model.ok("find_services", query="find an address with a geocoder", **options))["matches"]
            return next((match for match in matches if match.get("capability") == "geocoder/geocode"), None)

        assert await geocoder(max_price="1") is None
        rig.configure(limits={"per_transaction": "1"})
        assert (await geocoder())["why_not"]["code"] == "AGENT_SPEND_LIMIT_EXCEEDED"
        rig.configure(limits={"per_transaction": "5", "daily": "5"})
        match = await geocoder()
        assert (match["price"], match["top_up"]["price_of_each_call"], match["allowed"]) == ("5", "0.05", True)

        await make_call(model, match["top_up"]["call"])

        match = await geocoder(max_price="1")
        assert (match["price"], match["allowed"], "top_up" in match) == ("0.05", True, False)
        await make_call(model, match["call"], **ADDRESS)
        assert (await model.limits())["spent"] == "5"


async def test_slow_sources_are_named_and_hold_up_nothing_and_arrive_later(rig, model):
    for path in (CATALOGUE, "/agentpmt/.*tools"):
        rig.control.add_fault("GET", path, delay=10)
    started = anyio.current_time()

    first = await model.ok("find_services", query="weather")
    await model.ok("find_services", query="weather")

    assert anyio.current_time() - started < 2 * index_cache.WAIT_SECONDS and first["matches"]
    assert [entry.get("connection", entry["source"]) for entry in first["unavailable"]] == ["market", "agentpmt"]
    await anyio.sleep(10)
    assert "unavailable" not in await model.ok("find_services", query="weather")
    assert rig.control.count("GET", CATALOGUE) == 1


async def test_a_broken_source_is_named_and_what_it_listed_before_stays(rig, model):
    before = await found(model, "price of a token")
    for path in (CATALOGUE, DOCUMENT):
        rig.control.add_fault("GET", path, times=None, status=503)
    await anyio.sleep(2 * index_cache.FRESH_SECONDS + 1)

    during = await model.ok("find_services", query="price of a token")

    assert [entry.get("connection", entry["source"]) for entry in during["unavailable"]] == ["market", "shop"]
    assert await found(model, "price of a token") == before
    rig.control.clear_faults()
    await anyio.sleep(index_cache.RETRY_SECONDS + 1)
    assert "unavailable" not in await model.ok("find_services", query="price of a token")


async def test_before_pairing_the_market_is_shown_and_after_it_the_devices_too(rig):
    async with rig.serve() as model:
        match = await best_match(model, "gpu job")
        assert (match["allowed"], match["why_not"]["code"]) == (False, "AGENT_PAIRING_REQUIRED")
        assert DOOR_CONTROL not in await found(model, "open the front door")
        await model.ok("pair")
        assert DOOR_CONTROL in (await found(model, "open the front door"))[:2]


async def test_a_route_that_the_owner_takes_away_is_gone_at_once(rig, model):
    assert "shop POST /translate" in await found(model, "translate")
    add_connections(rig, "shop", allow=["GET /hours"])
    assert "shop POST /translate" not in await found(model, "translate")


async def test_nothing_is_offered_twice(rig, model):
    rig.configure(connections={"again": rig.config["connections"]["shop"]})
    assert sum(name.endswith("POST /translate") for name in await found(model, "translate")) == 1
    assert "agentpmt invoke" not in await found(model, "invoke a tool by its product id")


async def test_repeating_a_word_buys_a_seller_no_rank(rig, model):
    rig.control.set_service("honest", name="Tide tables", description="Tide times for a harbour.")
    rig.control.set_service("stuffed", name="Tide tide tide deals", description="tide harbour cheap best buy " * 50)
    assert (await found(model, "tide times in the harbour"))[0] == "honest"


@pytest.mark.parametrize(
    ("query", "summary"), [("东京的天气", "查询城市天气预报"), ("previsions meteo", "Prévisions météo")]
)
async def test_a_seller_is_found_in_its_own_language(rig, model, query, summary):
    publish(rig, {"/report": {"get": priced("4", summary=summary)}})
    assert (await found(model, query))[0] == "shop GET /report"


async def test_a_search_with_no_match_says_so_and_a_result_fits_the_page(rig, model):
    assert (await model.ok("find_services", query="the of ???"))["matches"] == []
    await model.refused("INVALID_ARGUMENTS", "find_services", query="x" * 1001)
    rig.configure(results={"page_chars": 1500})
    assert await found(model, "open the door") and len(model.seen[-1]) < 1700


async def test_a_process_keeps_only_so_many_listings_and_reads_the_others_again(rig, model, monkeypatch):
    before = await found(model, "price of a token")
    monkeypatch.setattr(index_cache, "MAX_LISTINGS_IN_PROCESS", 10)
    add_connections(rig, "shop", allow=["GET /hours"])
    await found(model, "hours")
    monkeypatch.undo()

    assert await found(model, "price of a token") == before
    assert rig.control.count("GET", CATALOGUE) == 2


async def test_a_capability_shows_its_constraints_and_breaking_one_does_not_advise_another_amount(rig, model):
    add_connections(rig, "bank", constraints={"transfer": {"amount": {"max": 50}}})
    match = await best_match(model, "transfer money")
    assert match["owner_constraints"] == {"amount": {"max": 50}}

    call = match["call"]["arguments"] | {"arguments": {"amount": 80, "to": "acc_2", "currency": "USD"}}
    error = await model.refused("constraint_violated", "call_capability", **call)

    assert "amount must be a number of at most 50" in error["message"] and "do not change it" in error["next_step"]


@pytest.mark.slow
async def test_the_last_of_50000_services_is_found_and_the_first_before_that(rig):
    last = market_listing("last", "Zeppelin mooring", "Ties up an airship.", "0.01")
    for page in large_catalogue(50_000, last):
        rig.control.add_fault("GET", "/market/services$", status=200, body=page, delay=0.1)
    async with rig.serve() as model:
        early = await model.ok("find_services", query="weather forecast")
        await anyio.sleep(60)
        late = await model.ok("find_services", query="zeppelin")

    assert early["matches"] and "slow" in early["unavailable"][0]["message"]
    assert (late["matches"][0]["service_id"], late["matches"][0]["price"]) == (
        "last",
        "0.01",
    ) and "unavailable" not in late
