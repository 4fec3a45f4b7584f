"""`pairwarden connections add`, in one command, for sellers of every shape."""

import json
import tomllib
from contextlib import contextmanager

import pytest

from pairwarden_sandbox.services.paywall import PAYEE
from pairwarden_sandbox.x402 import Facilitator, encode_header
from tests.support.connections import Caller, serving
from tests.support.finding import priced
from tests.support.loopback import QuietHandler, served
from tests.support.rig import LiveRig

pytestmark = pytest.mark.slow

TERMS = encode_header({"x402Version": 2, "accepts": [Facilitator.offer(10_000, PAYEE)]})
KEY = "sk_of_the_owner_4711"


@pytest.fixture
def home(tmp_path, shared_sandbox):
    return LiveRig(tmp_path / "home", shared_sandbox)


@contextmanager
def selling(documents, sold=(), key_header=None):
    """It has no POST, so one would show as a fault."""

    class Handler(QuietHandler):
        def do_GET(self):
            status = 200 if self.path in documents else 402 if self.path in sold else 404
            if key_header and self.path != "/openapi.json" and self.headers[key_header] not in (KEY, f"Bearer {KEY}"):
                status = 401
            self.send_response(status)
            self.send_header("payment-required", TERMS)
            self.end_headers()
            self.wfile.write(json.dumps(documents.get(self.path, {})).encode())

    with served(Handler) as url:
        yield url


def add(home, url, *options, typed=None):
    said = home.owner("connections", "add", "it", url, "--yes", *options, input=typed)
    return tomllib.loads((home.home / "config.toml").read_text())["connections"]["it"], said.stdout + said.stderr


def test_all_of_133_routes_are_allowed(home):
    paths = {f"/r{number}": {"post": priced("0.01")} for number in range(133)}
    with selling({"/openapi.json": {"openapi": "3.1.0", "paths": paths}}) as url:
        table, said = add(home, url)
    assert table["allow"] == [f"POST {path}" for path in paths] and "and 113 more" in said


def test_the_well_known_list_is_enough(home):
    resources = ["https://seller.example/weather", "https://seller.example/speak", "POST /call/:id", 7, "http://["]
    resources += [{"url": "/tides", "method": "GET"}, "/a;b"]
    with selling({"/.well-known/x402": {"version": 1, "resources": resources}}, sold=["/weather"]) as url:
        table, _ = add(home, url)
    assert table["protocol"] == "x402"
    assert set(table["allow"]) == {"GET /weather", "POST /speak", "POST /call/*", "GET /tides"}


def test_a_post_that_the_owner_names_needs_no_document(home):
    with selling({}) as url:
        table, said = add(home, url, "--allow", "POST /speak")
    assert (table["protocol"], table["allow"]) == ("x402", ["POST /speak"]) and "cannot be tried" in said


@pytest.mark.parametrize(
    ("header", "scheme", "option"),
    [
        ("X-Key", {"type": "apiKey", "in": "header", "name": "X-Key"}, ["--api-key"]),
        ("X-Key", {}, ["--api-key-header", "X-Key"]),
        ("Authorization", {"type": "http", "scheme": "bearer"}, ["--api-key"]),
    ],
)
async def test_an_api_key_goes_where_the_seller_wants_it_and_is_never_shown(home, header, scheme, option):
    document = {"openapi": "3.1.0", "paths": {"/me": {"get": {}}}, "components": {"securitySchemes": {"key": scheme}}}
    with selling({"/openapi.json": document, "/me": {"key": KEY}}, key_header=header) as url:
        _, said = add(home, url, *option, typed=f"{KEY}\n")
        async with serving(home) as model:
            assert await Caller(model, "it").result("GET /me") == {"key": "[redacted]"}
    assert KEY not in said + home.owner("connections", "--json").stdout
