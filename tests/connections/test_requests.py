"""Every request that a seller may need, and none that the allow list rules out."""

import random
from urllib.parse import quote, unquote

import pytest
from starlette.requests import Request

from tests.support.calls import Buyer
from tests.support.connections import add_connections

FORM = "application/x-www-form-urlencoded"


@pytest.fixture
async def studio(rig):
    add_connections(rig, "studio")
    async with rig.serve() as model:
        yield Buyer(model, "studio")


@pytest.mark.parametrize(
    ("capability", "arguments", "seen"),
    [
        ("POST /echo/say?lang=de", {"text": "Hi"}, {"query": [["lang", "de"]], "body": '{"text":"Hi"}'}),
        ("GET /echo/say?q=a b&p=5%", {"n": [1, 2]}, {"query": [["q", "a b"], ["p", "5%"], ["n", "1"], ["n", "2"]]}),
        ("GET /echo/say", {"unit": None, "exact": True, "q": "a&b=c"}, {"query": [["exact", "true"], ["q", "a&b=c"]]}),
        ("POST /echo/say", {"$form": {"to": "Zoë", "cc": None}}, {"content_type": FORM, "body": "to=Zo%C3%AB"}),
        (
            "PUT /echo/say",
            {"$text": "a,b\n", "$content_type": "text/csv"},
            {"content_type": "text/csv", "body": "a,b\n"},
        ),
        ("POST /echo/say", {"$text": "Grüße", "lang": "de"}, {"query": [["lang", "de"]], "body": "Grüße"}),
        ("DELETE /echo/say", {"$json": [1, 2]}, {"content_type": "application/json", "body": "[1,2]"}),
        ("GET /echo/New York", {}, {"path": "New York"}),
        ("GET /echo/S%C3%A3o%20Paulo/100%", {}, {"path": "São Paulo/100%"}),
        ("GET /echo/10.1000%2F182%3Fx%23y", {}, {"path": "10.1000/182?x#y", "query": []}),
    ],
)
async def test_a_request_reaches_the_seller_as_it_was_asked_for(studio, capability, arguments, seen):
    result = (await studio.ok(capability, arguments))["result"]

    assert {key: result[key] for key in seen} == seen


async def test_a_multipart_form_is_read_by_another_parser(studio):
    fields = {"to": "Zoë\r\n--x", "copies": 2}
    seen = (await studio.ok("POST /echo/fax", {"$multipart": fields}))["result"]

    async def receive():
        return {"type": "http.request", "body": seen["body"].encode()}

    request = Request({"type": "http", "headers": [(b"content-type", seen["content_type"].encode())]}, receive)
    async with request.form() as form:
        assert dict(form) == {"to": "Zoë\r\n--x", "copies": "2"}


@pytest.mark.parametrize(
    ("capability", "arguments"),
    [
        ("GET /echo/a", {"$text": "no body"}),
        ("POST /echo/a", {"$text": "a", "$form": {}}),
        ("POST /echo/a", {"$text": 5}),
        ("POST /echo/a", {"$form": "a=b"}),
        ("POST /echo/a", {"$text": "a", "$content_type": "text/plain\r\nx: y"}),
        ("POST /echo/a", {"$text": "a", "filter": {"nested": 1}}),
        ("GET /echo/%ff", {}),
    ],
)
async def test_a_request_that_cannot_be_written_is_refused_before_it_is_sent(rig, studio, capability, arguments):
    await studio.refused("INVALID_ARGUMENTS", capability, arguments)

    assert rig.control.count("*", "^/studio/echo") == 0


async def test_no_encoding_leads_past_the_allow_list(rig, studio):
    add_connections(rig, "studio", allow=["GET /echo/items/*/name", "GET /echo/docs/**", "POST /echo/notes"])
    climbs = ["%2e%2e", "%252e%252e", "..%2F", "%2e%2e%5C", "..;", "%2e%2e%3B", "\uff0e\uff0e", ".. ", "a%00", "%0a"]
    splits = ["a%2Fb", "a%252Fb", "a%5Cb", "a%3F", "a%23", "a\uff0fb", "%20"]

    for value in climbs:
        await studio.refused("INVALID_ARGUMENTS", f"GET /echo/docs/{value}/admin")
    for value in splits:
        await studio.refused("CAPABILITY_NOT_ALLOWED", f"GET /echo/items/{value}/name")
    for capability, arguments in [("?_method=DELETE", {}), ("", {"$form": {"_method": "put"}}), ("?%5Fmethod=PUT", {})]:
        await studio.refused("CAPABILITY_NOT_ALLOWED", f"POST /echo/notes{capability}", arguments)
    assert rig.control.count("*", "^/studio/echo") == 0


async def test_whatever_is_sent_is_within_the_allow_list_however_often_it_is_decoded(rig, studio):
    add_connections(rig, "studio", allow=["GET /nowhere/*/name"])
    rng, bits = random.Random(1), [*"ab./\\;?# %", "..", "%2e", "%2f", "%25"]
    for _ in range(150):
        value = "".join(rng.choices(bits, k=rng.randint(1, 3)))
        await studio.any(f"GET /nowhere/{rng.choice([value, quote(value, safe='')])}/name")

    paths = [request["path"] for request in rig.control.requests("GET", "^/studio/nowhere")]
    assert len(paths) > 20
    for path in paths:
        *start, value, end = unquote(unquote(path)).replace("\\", "/").split("/")
        assert (start, end) == (["", "studio", "nowhere"], "name")
        assert value not in (".", "..") and not {"?", "#"} & set(value)
