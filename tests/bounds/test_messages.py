"""A message that cannot be taken is answered under its id, with the cause."""

import json
from contextlib import suppress

import httpx
import pytest

from tests.support.bounds.bound import nested
from tests.support.bounds.messages import status_with
from tests.support.entrances import CAP_BYTES, Http, Stdio, call, request
from tests.support.rig import LiveRig

pytestmark = pytest.mark.slow

CAUSES = {
    "a number of 5,000 digits": (b"7" * 5000, "more than 4,000 digits"),
    "the first half of an emoji": (rb'"ok \ud83d"', "half of a character"),
    "the second half": (rb'"\uDE00\uD83D\uDE00"', "half of a character"),
    "a half after a backslash": (rb'"\\ud83d\ude00"', "half of a character"),
    "half of its bytes": (b'"ok %b"' % "😀".encode()[:2], "not UTF-8"),
    "many empty lists": (b"[%b0]" % (b"[]," * 300_000), "more than 100,000 values"),
    "deep nesting": (nested(50_000), "more than 128 levels"),
    "a raw tab": (b'"a\tb"', "Invalid control character"),
}


@pytest.fixture(scope="module")
def stdio(tmp_path_factory, shared_sandbox):
    with Stdio(LiveRig(tmp_path_factory.mktemp("stdio") / "home", shared_sandbox)) as server:
        yield server


def id_first(message):
    return b'{"id": "caf\\u00e9",' + message[1:].replace(b',"id":41}', b"}")


@pytest.mark.parametrize(("value", "cause"), CAUSES.values(), ids=CAUSES)
def test_on_stdio_the_refusal_has_the_id_and_the_cause(stdio, value, cause):
    for message, request_id in ((status_with(value), 41), (id_first(status_with(value)), "café")):
        answer = json.loads(stdio.ask(message))
        assert answer["id"] == request_id and cause in answer["error"]["message"]


def test_over_http_the_refusal_has_the_id_and_the_cause(tmp_path, shared_sandbox):
    with Http(LiveRig(tmp_path / "home", shared_sandbox)) as server:
        for value, cause in CAUSES.values():
            answer = json.loads(server.give(status_with(value)).text)
            assert answer["id"] == 41 and cause in answer["error"]["message"]


def test_over_http_huge_headers_and_tokens_are_refused_and_the_server_goes_on(tmp_path, shared_sandbox):
    with Http(LiveRig(tmp_path / "home", shared_sandbox)) as server:
        long_token = server.give(call("get_status"), {"authorization": f"Bearer {'a' * 8193}"})
        assert "token" in long_token.text and '"ok":true' not in long_token.text
        with suppress(httpx.TransportError):  # it may hang up while the rest is still being sent
            assert "Invalid HTTP request" in server.give(call("get_status"), {"x-pad": "a" * 20_000_000}).text
        after = server.give(call("get_status"), {"x-pad": "a" * 60_000})
        assert '"ok":true' in after.text and after.peak_bytes < CAP_BYTES


@pytest.mark.parametrize("unit", [b'"xxxxxxxxxxxxxxxx', b"[],"], ids=["text", "lists"])
def test_an_argument_of_seven_megabytes_is_refused_in_little_memory(stdio, unit):
    given = b"[%b]" % (unit * (7_500_000 // len(unit)))
    refused = stdio.give(request("tools/call", b'{"name":"place_order","arguments":{"input":{"a":%b}}}' % given))

    answer = json.loads(refused.text)
    assert answer["id"] == 41 and "larger than 2 MiB" in answer["error"]["message"]
    assert refused.peak_bytes < CAP_BYTES


def test_refused_arguments_do_not_pile_up(stdio):
    oversized = call("find_services", query="😀" + "x" * 2_000_000)
    for _ in range(40):
        assert "at most 1000 characters" in stdio.ask(oversized)


@pytest.mark.parametrize(
    "value",
    [rb'"\ud83d\ude00 \\ud83d"', b'"%b"' % (b"7" * 5000), rb'["\\", "\"%b"]' % (b"[," * 200_000)],
    ids=["a whole emoji", "digits in a text", "brackets in a text"],
)
def test_what_only_looks_like_a_fault_is_taken(stdio, value):
    assert json.loads(stdio.ask(status_with(value)))["result"]["structuredContent"]["ok"]


def test_no_answer_goes_to_stray_text_or_under_the_id_of_a_response(stdio):
    stdio.send(b"\nWelcome to your shell")
    assert json.loads(stdio.ask(rb'{"jsonrpc":"2.0","id":41,"result":{"a":"\ud83d"}}'))["id"] is None
    assert json.loads(stdio.ask(b"\xef\xbb\xbf" + request("ping", b"{}"))) == {"jsonrpc": "2.0", "id": 41, "result": {}}
