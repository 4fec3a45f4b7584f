"""Discovery against the OpenAPI document that FastAPI generates, and the 402s of the `x402` package's bazaar."""

import tomllib

import pytest

from tests.support.calls import Buyer
from tests.support.connections import Caller, serving
from tests.support.finding import best_match, make_call
from tests.support.rig import LiveRig
from tests.support.terminal import in_terminal, paste

OUTLINE = {"title": "Tides", "first": {"heading": "Moon", "sections": [{"heading": "Phases"}]}}


class NoMarket:
    url, control = "http://127.0.0.1", None


@pytest.fixture
def home(tmp_path):
    home = LiveRig(tmp_path / "home", NoMarket)
    del home.config["market"]
    home.configure()
    return home


@pytest.fixture
async def model(home, seller):
    tables = {name: {"url": f"{seller.url}/{name}", "allow": ["* /**"]} for name in ("described", "bazaar")}
    home.configure(connections={name: {"protocol": "x402", **table} for name, table in tables.items()})
    async with serving(home) as model:
        yield model


@pytest.mark.slow
async def test_the_listing_has_each_route_with_its_input_and_its_price_in_either_dialect(model, seller):
    listed = await Caller(model, "described").capabilities()

    assert {name: (entry.get("price"), "price_is_estimate" in entry) for name, entry in listed.items()} == {
        "GET /forecast": ({"amount": "0.02", "currency": "USD"}, False),
        "GET /stations/{name}/tides": ({"amount": "0.005", "currency": "USD"}, False),
        "POST /essays": ({"amount": "0.1", "most": "0.5", "currency": "USD"}, True),
        "POST /sum": (None, True),
        "POST /postcards": ({"amount": "0.3", "currency": "USD"}, False),
        "GET /hours": (None, False),
        "POST /reset": (None, False),
        "* /**": (None, False),
    }
    assert listed["GET /forecast"]["description"] == "Forecast. The weather in a city for the coming days."
    assert listed["GET /forecast"]["arguments"] == {
        "type": "object",
        "properties": {
            "city": {"type": "string"},
            "days": {"type": "integer", "minimum": 1, "maximum": 7, "default": 1},
            "units": {"type": ["string", "null"], "enum": ["c", "f", None]},
        },
        "required": ["city"],
    }
    assert list(listed["POST /essays"]["arguments"]["properties"]) == ["lang", "title", "style", "first"]
    assert seller.books() == {"settled": [], "ran": []}


async def test_only_what_the_owner_allows_is_shown_and_nothing_twice(home, model):
    allow = ["GET /forecast", "GET /forecast", "GET /stations/Dover/tides", "POST /undocumented"]
    home.configure(connections={"described": home.config["connections"]["described"] | {"allow": allow}})

    entries = (await model.ok("list_capabilities", connection="described"))["capabilities"]

    assert [entry["capability"] for entry in entries] == allow[1:]
    assert list(entries[1]["arguments"]["properties"]) == ["zone"]
    await Buyer(model, "described").refused("CAPABILITY_NOT_ALLOWED", "GET /stations/{name}/tides", {"name": "Hull"})


@pytest.mark.parametrize(
    ("request_", "given", "parsed", "units"),
    [
        ("will it rain tomorrow", {"city": "Zürich", "days": 2}, {"units": None}, "20000"),
        ("when is high tide", {"name": "Port Isaac"}, {"zone": "UTC"}, "5000"),
        ("write an essay", OUTLINE | {"lang": "de"}, {}, "200000"),
        ("mail a postcard", {"to": "Ada & Bo", "copies": 2}, {}, "300000"),
    ],
    ids=["query", "path", "JSON and a query", "form"],
)
async def test_from_plain_words_to_the_result_takes_two_calls(model, seller, request_, given, parsed, units):
    match = await best_match(model, request_)
    assert match["allowed"] and given.keys() <= match["input_schema"]["properties"].keys()
    assert seller.books()["ran"] == []

    called = await make_call(model, match["call"], **given)

    assert (called["result"], seller.books()["settled"], len(model.seen)) == (given | parsed, [units], 2)


async def test_a_body_that_is_not_an_object_is_one_argument(model):
    assert await Caller(model, "described").result("POST /sum", body=[19, 23]) == {"total": 42}


@pytest.mark.parametrize(
    ("capability", "arguments", "problem"),
    [
        ("GET /forecast", {}, "arguments.city is required"),
        ("GET /forecast", {"city": "Oslo", "days": "9"}, "arguments.days must be at most 7"),
        ("GET /forecast?days=soon", {"city": "Oslo"}, "arguments.days must be of type integer"),
        ("GET /forecast", {"city": "Oslo", "units": "kelvin"}, "arguments.units must be one of c, f"),
        ("GET /forecast", {"city": "Oslo", "unit": "f"}, "arguments has unit where units is meant"),
        ("GET /stations/Hull/tides", {"zone": "Europe"}, "arguments.zone must match its pattern"),
        ("POST /essays", {"title": "T", "first": {"heading": "x" * 41}}, "first.heading must have at most 40"),
        ("POST /sum", {"body": [1, "two"]}, "arguments.body.1 must be of type integer"),
    ],
)
async def test_arguments_that_do_not_fit_are_refused_before_paying(model, seller, capability, arguments, problem):
    buyer = Buyer(model, "described")

    error = await buyer.refused("INVALID_ARGUMENTS", capability, arguments)

    assert problem in error["message"] and error["charged"] == "no" and "properties" in error["details"]["arguments"]
    assert (seller.books(), await buyer.budget()) == ({"settled": [], "ran": []}, ("0", "0"))


async def test_what_the_seller_reads_as_text_may_be_text_a_number_or_null(model):
    result = await Caller(model, "described").result("GET /forecast?days=3", city=10115, units=None)
    assert result == {"city": "10115", "days": 3, "units": None}


async def test_a_402_teaches_its_route_to_every_later_process(home, model, seller):
    shop = Caller(model, "bazaar")
    assert list(await shop.capabilities()) == ["* /**"]
    error = await shop.refused("INVALID_ARGUMENTS", "GET /quotes/PEAQ", currency="gbp")
    assert error["details"]["example"] == {"currency": "eur"} and seller.books()["settled"] == []
    assert (await best_match(model, "what is this share trading at"))["connection"] == "bazaar"

    async with serving(home) as later:
        match = await best_match(later, "what is this share trading at")
        assert (match["capability"], match["price"]) == ("GET /quotes/{symbol}", "0.004")
        assert match["input_schema"]["required"] == ["symbol"]
        await Caller(later, "bazaar").refused("INVALID_ARGUMENTS", "GET /quotes/TOOLONG")
        assert (await make_call(later, match["call"], symbol="ACME"))["result"]["symbol"] == "ACME"


async def test_a_402_says_how_to_send_the_body_of_the_very_first_call(model):
    shop = Caller(model, "bazaar")
    assert await shop.result("POST /postcards", to="Ada", copies="2") == {"to": "Ada", "copies": 2}
    counted = await shop.result("POST /count", body="one two three")
    assert counted["words"] == 3 and counted["type"].startswith("text/plain")


async def test_arguments_can_be_sent_anyway_when_the_schema_is_out_of_date(model, seller):
    buyer = Buyer(model, "bazaar")
    error = await buyer.refused("INVALID_ARGUMENTS", "POST /essays", OUTLINE)
    assert error["message"] == "arguments.author is required. Nothing was paid."
    assert error["details"]["arguments"]["properties"]["first"]["required"] == ["heading"]
    assert "skip_input_check" in error["next_step"]

    called = await buyer.ok("POST /essays", OUTLINE, skip_input_check=True)

    assert (called["result"], seller.books()["settled"]) == ({"title": "Tides"}, ["200000"])


def added(home):
    return tomllib.loads((home.home / "config.toml").read_text())["connections"]["it"]


@pytest.mark.slow
def test_add_detects_a_seller_whose_root_is_not_402_and_proposes_an_allow_list(home, seller):
    paid = ["GET /forecast", "GET /stations/*/tides", "POST /essays", "POST /sum", "POST /postcards"]

    said = home.owner("connections", "add", "it", f"{seller.url}/described").stdout

    assert added(home) == {"protocol": "x402", "url": f"{seller.url}/described"}
    assert "0.1 to 0.5 USD" in said and "/reset" not in said and seller.books()["ran"] == []
    assert paste(said).returncode == 0
    assert added(home)["allow"] == [*paid, "GET /hours"]


def test_add_tries_the_gets_of_a_document_without_prices_and_asks_before_allowing(home, seller):
    screen = in_terminal(home, "connections", "add", "it", f"{seller.url}/unpriced", typed="y\n")

    assert "about 0.02 USD" in screen.prose and seller.books()["settled"] == []
    assert added(home)["allow"] == ["GET /forecast", "GET /hours"]


@pytest.mark.slow
def test_a_seller_of_posts_alone_is_added_and_nothing_is_posted_to_find_out(home, seller):
    said = home.owner("connections", "add", "it", f"{seller.url}/posts", "--yes").stdout

    assert "cannot be tried" in said and seller.books()["ran"] == []
    assert added(home)["allow"] == ["POST /postcards"]
