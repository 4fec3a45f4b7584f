"""What reaches the seller is what its document says, and nothing is signed for a request that cannot be formed."""

import json

import pytest

from tests.sellers.seller import asking, body, fields, parameter, reply
from tests.support.connections import Caller

LIST, OBJECT = ["blue", "black"], {"R": 100, "G": 200}
AS_JSON = {"contentType": "application/json"}


async def refused_unsigned(rig, buyer, *call, code="INVALID_ARGUMENTS"):
    error = await buyer.refused(code, *call)
    assert error["charged"] == "no" and rig.control.authorizations() == []
    return error


async def listed(buyer):
    return await Caller(buyer.model, "made-up").capabilities()


@pytest.mark.parametrize("path", ["/v1/places:searchText", "/@ada", "/a,b;c=d", "/a%3Ab", "/z%C3%BCrich"])
async def test_a_path_goes_as_it_is_written(seller, buyer, path):
    await buyer.ok(f"POST {path}")
    assert seller.paid[0].url.raw_path.decode() == path


async def test_a_name_after_a_colon_is_a_variable(rig, seller, buyer):
    seller.describe("/call/:id", "get")
    rig.configure(connections={"made-up": rig.config["connections"]["made-up"] | {"allow": ["GET /call/:id"]}})

    assert (await listed(buyer))["GET /call/{id}"]["arguments"]["required"] == ["id"]
    assert "arguments.id must be given" in (await refused_unsigned(rig, buyer, "GET /call/:id"))["message"]
    await buyer.ok("GET /call/:id", {"id": 7})
    assert seller.paid[0].url.path == "/call/7"


# The examples of OpenAPI 3.1.1, section "Style Examples".
@pytest.mark.parametrize(
    ("place", "style", "explode", "value", "sent"),
    [
        ("query", None, None, LIST, "color=blue&color=black"),
        ("query", "form", False, LIST, "color=blue,black"),
        ("query", "form", True, OBJECT, "R=100&G=200"),
        ("query", "form", False, OBJECT, "color=R,100,G,200"),
        ("query", "spaceDelimited", False, LIST, "color=blue%20black"),
        ("query", "pipeDelimited", None, LIST, "color=blue%7Cblack"),
        ("query", "pipeDelimited", False, OBJECT, "color=R%7C100%7CG%7C200"),
        ("query", "deepObject", True, OBJECT, "color%5BR%5D=100&color%5BG%5D=200"),
        ("query", "deepObject", True, {"a": {"b": [True]}}, "color%5Ba%5D%5Bb%5D%5B0%5D=true"),
        ("path", None, None, LIST, "blue,black"),
        ("path", "simple", True, OBJECT, "G=200,R=100"),
        ("path", "label", False, "blue", ".blue"),
        ("path", "label", True, LIST, ".blue.black"),
        ("path", "matrix", False, LIST, ";color=blue,black"),
        ("path", "matrix", True, LIST, ";color=blue;color=black"),
        ("path", "matrix", True, OBJECT, ";G=200;R=100"),
        ("header", None, None, LIST, "blue,black"),
        ("header", "simple", True, OBJECT, "R=100,G=200"),
    ],
)
async def test_a_parameter_is_written_in_its_style(seller, buyer, place, style, explode, value, sent):
    kind = {list: "array", dict: "object", str: "string"}[type(value)]
    path = "/paint/{color}" if place == "path" else "/paint"
    seller.describe(
        path, "get", parameters=[parameter("color", place, kind, style=style, explode=explode, required=True)]
    )

    await buyer.ok(f"GET {path}", {"color": value})

    [request] = seller.paid
    target, _, query = request.url.raw_path.decode().partition("?")
    assert {"query": query, "path": target.removeprefix("/paint/"), "header": request.headers.get("color")}[
        place
    ] == sent


async def test_a_parameter_may_be_json_or_keep_reserved_characters(seller, buyer):
    as_json = {"name": "where", "in": "query", "content": {"application/json": {"schema": {"type": "object"}}}}
    seller.describe("/find", "get", parameters=[as_json, parameter("url", allowReserved=True)])

    await buyer.ok("GET /find", {"where": {"a": [1]}, "url": "https://a.example/b?c=1&d"})

    assert json.loads(seller.paid[0].url.params["where"]) == {"a": [1]}
    assert seller.paid[0].url.query.endswith(b"url=https://a.example/b?c%3D1%26d")


@pytest.mark.parametrize(
    ("declared", "value", "words"),
    [
        (parameter("tags", kind="array", explode=False), ["a,b", "c"], "between its items"),
        (parameter("tags", kind="array"), [{"key": "a"}], "cannot nest"),
        (parameter("tags", kind="array", required=True), [], "is required"),
        (parameter("tags", "header"), "a\r\nHost: elsewhere", "one line of ASCII"),
        (parameter("tags", "header", required=True), None, "is required"),
    ],
)
async def test_what_cannot_be_written_is_refused(rig, seller, buyer, declared, value, words):
    seller.describe("/find", "get", parameters=[declared])
    assert words in (await refused_unsigned(rig, buyer, "GET /find", {"tags": value}))["message"]


async def test_a_value_in_the_capability_counts_as_given(seller, buyer):
    ids = parameter("ids", kind="array", explode=False, required=True) | {"schema": {"type": "array", "minItems": 2}}
    seller.describe("/find", "get", parameters=[ids])
    await buyer.ok("GET /find?ids=1,2")
    assert seller.paid[0].url.query == b"ids=1,2"


async def test_one_name_in_several_places_is_several_arguments(seller, buyer):
    places = [parameter("id", place, required=True) for place in ("path", "query", "header")]
    seller.describe("/items/{id}", parameters=places, requestBody=body("application/json", fields("id", id={})))

    entry = (await listed(buyer))["POST /items/{path_id}"]
    await buyer.ok(entry["capability"], {name: name for name in entry["arguments"]["required"]})

    [request] = seller.paid
    assert (request.url.raw_path, request.headers["id"]) == (b"/items/path_id?id=query_id", "header_id")
    assert json.loads(request.content) == {"id": "id"}


@pytest.mark.parametrize(
    "name",
    [
        *("Authorization", "Cookie", "X-Api-Key", "apiKey", "X-Auth-Token", "Member-Pass", "PAYMENT-SIGNATURE"),
        *("X-Payment", "SIGN-IN-WITH-X", "Host", "X-Forwarded-Host", "X_Forwarded_For", "X-Original-URL"),
        *("X-HTTP-Method-Override", "Content-Length", "Transfer-Encoding", "Bad Name"),
    ],
)
async def test_no_header_of_credentials_payment_or_routing_is_the_models(seller, buyer, name):
    seller.describe("/find", "get", parameters=[parameter(name, "header"), parameter("X-Chain", "header")])
    scheme = {"type": "apiKey", "in": "header", "name": "member-pass"}
    seller.document["components"] = {"securitySchemes": {"key": scheme}}

    assert list((await listed(buyer))["GET /find"]["arguments"]["properties"]) == ["X-Chain"]
    await buyer.ok("GET /find", {name: "the model's", "X-Chain": "base"})

    assert "the model's" not in seller.paid[0].headers.values() and seller.paid[0].headers["x-chain"] == "base"


async def test_a_route_that_requires_a_key_waits_for_the_owner_to_give_one(rig, seller, buyer):
    seller.describe("/find", "get", parameters=[parameter("X-Api-Key", "header", required=True)])
    seller.sell("/find", lambda request: reply({"you_sent": request.headers["x-api-key"]}))
    error = await refused_unsigned(rig, buyer, "GET /find", code="NOT_CONFIGURED")
    assert 'api_key_header = "X-Api-Key"' in error["next_step"] and "http" not in error["next_step"]

    key = {"api_key": "key-of-the-owner", "api_key_header": "X-Api-Key"}
    rig.configure(connections={"made-up": rig.config["connections"]["made-up"] | key})

    assert (await buyer.ok("GET /find"))["result"] == {"you_sent": "[redacted]"}
    assert seller.paid[0].headers["x-api-key"] == "key-of-the-owner"


@pytest.mark.parametrize(
    ("method", "described", "arguments", "content_type", "sent"),
    [
        ("post", body("text/csv"), {"body": "a,é"}, "text/csv; charset=utf-8", "a,é".encode()),
        ("post", body("application/xml", fields(a={})), {"body": "<a/>"}, "application/xml", b"<a/>"),
        ("patch", body("application/merge-patch+json"), {"a": None}, "application/merge-patch+json", b'{"a":null}'),
        ("delete", body("application/json", fields("id", id={})), {"id": 7}, "application/json", b'{"id":7}'),
        (
            "post",
            body("application/x-www-form-urlencoded", encoding={"tags": {"explode": False}, "at": AS_JSON}),
            {"tags": LIST, "sizes": [1, 2], "at": {"x": 1}},
            "application/x-www-form-urlencoded",
            b"tags=blue,black&sizes=1&sizes=2&at=%7B%22x%22%3A1%7D",
        ),
    ],
)
async def test_a_body_has_its_media_type(seller, buyer, method, described, arguments, content_type, sent):
    seller.describe("/take", method, requestBody=described)
    await buyer.ok(f"{method.upper()} /take", arguments)
    assert (seller.paid[0].headers["content-type"], seller.paid[0].content) == (content_type, sent)


async def test_a_form_that_does_not_say_how_it_nests_is_left_to_the_caller(rig, seller, buyer):
    seller.describe("/take", requestBody=body("application/x-www-form-urlencoded", fields(tasks={"type": "array"})))
    assert "$form" in (await refused_unsigned(rig, buyer, "POST /take", {"tasks": [{"url": "a"}]}))["next_step"]
    await buyer.ok("POST /take", {"$form": {"tasks.1.url": "a"}})
    assert seller.paid[0].content == b"tasks.1.url=a"


async def test_what_the_seller_fills_in_is_not_asked_for_and_a_bound_may_exclude_itself(rig, seller, buyer):
    schema = fields("id", id={"readOnly": True}, count={"type": "integer", "minimum": 0, "exclusiveMinimum": True})
    seller.describe("/take", requestBody=body("application/json", schema))
    assert list((await listed(buyer))["POST /take"]["arguments"]["properties"]) == ["count"]
    assert "more than 0" in (await refused_unsigned(rig, buyer, "POST /take", {"count": 0}))["message"]


async def test_a_required_text_body_is_listed_and_asked_for(rig, seller, buyer):
    seller.describe("/take", requestBody=body("text/csv"))
    assert (await listed(buyer))["POST /take"]["arguments"]["required"] == ["body"]
    assert "arguments.body" in (await refused_unsigned(rig, buyer, "POST /take", {"csv": "a,b"}))["message"]


async def test_a_named_body_does_not_excuse_a_missing_header(rig, seller, buyer):
    seller.describe("/take", parameters=[parameter("X-Mode", "header", required=True)], requestBody=body("text/csv"))
    await refused_unsigned(rig, buyer, "POST /take", {"$text": "a,b"})
    await buyer.ok("POST /take", {"$text": "a,b", "X-Mode": "fast"})
    assert seller.paid[0].headers["content-type"].startswith("text/csv")


async def test_a_spread_object_cannot_ask_for_another_method(rig, seller, buyer):
    seller.describe("/find", "get", parameters=[parameter("options", kind="object")])
    rig.configure(connections={"made-up": rig.config["connections"]["made-up"] | {"allow": ["GET /**"]}})
    await buyer.refused("CAPABILITY_NOT_ALLOWED", "GET /find", {"options": {"_method": "DELETE"}})


async def test_a_schema_that_is_only_in_the_402s_body_is_read(rig, seller, buyer):
    schema = fields(input=fields(queryParams=fields("city", city={"type": "string"})))
    seller.routes["/weather"] = lambda _: asking(seller.offers, {"extensions": {"bazaar": {"schema": schema}}})
    assert "arguments.city is required" in (await refused_unsigned(rig, buyer, "GET /weather"))["message"]


@pytest.mark.parametrize(
    ("info", "amount", "most", "is_estimate"),
    [
        ({"pricingMode": "fixed", "price": "$2.00"}, "2", None, False),
        ({"price": "0.25 USDC"}, "0.25", None, False),
        ({"price": 0.00001}, "0.00001", None, False),
        ({"pricingMode": "range", "minPrice": "0.50", "maxPrice": "$1.30"}, "0.5", "1.3", True),
        ({"pricingMode": "range", "price": "0.10", "maxPrice": "9"}, "0.1", "9", True),
        ({"pricingMode": "variable", "price": "0.10"}, "0.1", None, True),
        ({"pricingMode": "quote"}, None, None, True),
        ({"price": "2", "currency": "EUR"}, None, None, True),
    ],
)
async def test_every_published_form_of_price_is_read(seller, buyer, info, amount, most, is_estimate):
    seller.describe("/essay", summary="Write an essay", **{"x-payment-info": info})
    entry = (await listed(buyer))["POST /essay"]
    price = entry.get("price", {})
    assert (price.get("amount"), price.get("most"), "price_is_estimate" in entry) == (amount, most, is_estimate)

    found = await buyer.model.ok("find_services", query="essay", max_price="0.05")
    assert bool(found["matches"]) == (float(amount or 0) <= 0.05)
