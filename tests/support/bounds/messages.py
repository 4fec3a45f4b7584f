"""Limits on what a client sends."""

import json
import time

import jwt
from cryptography.hazmat.primitives.asymmetric import ec

from pairwarden.console.guard import MAX_CREDENTIAL_BYTES, MAX_FORM_BYTES
from pairwarden.settings.fleet import HttpService
from pairwarden.settings.values import MAX_AMOUNT, MAX_AMOUNT_CHARACTERS
from pairwarden.text import MAX_NESTING, MAX_PARSED_NESTING
from pairwarden.tools import arguments
from pairwarden.tools.market_tools import MAX_DISPUTE_CHARS
from pairwarden.transports.http.oauth import MAX_KEYS
from pairwarden.transports.messages import MAX_DIGITS, MAX_VALUES
from pairwarden.transports.stdio.lines import MAX_LINE_BYTES
from tests.support.bounds.bound import Bound, filled, nested, padded
from tests.support.entrances import (
    Console,
    Http,
    Issued,
    Stdio,
    call,
    request,
)


def status_with(value):
    """In a field that hosts add, which is parsed and then ignored."""
    return request("tools/call", b'{"name":"get_status","arguments":{"chatInput":%b}}' % value)


def _message_of(size):
    """One emoji makes Python store every character of a text in four bytes."""
    return status_with(filled(size - len(status_with(b"")), '"😀'.encode(), b"x", b'"'))


def _messages(entrance, where):
    return [
        Bound(
            f"Values in a message {where}",
            entrance,
            MAX_VALUES,
            lambda size: status_with(b"[%b]" % b",".join([b"0"] * (size - 7))),
            '"ok":true',
            "holds more than 100,000 values",
        ),
        Bound(
            f"Nesting of a message {where}",
            entrance,
            MAX_PARSED_NESTING,
            lambda size: status_with(nested(max(size - 3, 1))),
            '"ok":true',
            "nests more than 128 levels",
        ),
        Bound(
            f"Digits of a number {where}",
            entrance,
            MAX_DIGITS,
            lambda size: status_with(b"7" * size),
            '"ok":true',
            "number of more than 4,000 digits",
        ),
    ]


def _argument(name, limit, past, **make):
    """The quote does not exist, which is found out only once the arguments have been read."""
    ((key, value),) = make.items()
    order = lambda size: call("place_order", **{"quote_id": "q", key: value(size)})  # noqa: E731
    return Bound(name, Stdio, limit, order, "No quote with that id", past)


def _issuers_keys(count):
    """The token is signed with the last."""
    key = ec.generate_private_key(ec.SECP256R1())
    public = jwt.get_algorithm_by_name("ES256").to_jwk(key.public_key(), as_dict=True)
    claims = {"aud": "https://pay.example/mcp", "sub": "van", "exp": time.time() + 3600}
    keys = [public | {"kid": str(number + 1)} for number in range(count)]
    return keys, lambda issuer: jwt.encode(claims | {"iss": issuer}, key, "ES256", {"kid": str(count)})


BOUNDS = [
    *_messages(Stdio, "on stdio"),
    _argument("A name", arguments.MAX_NAME_CHARS, "at most 200 characters", quote_id=lambda size: "q" * size),
    _argument("An amount", MAX_AMOUNT_CHARACTERS, "longer than 48 characters", max_price=lambda size: "1".zfill(size)),
    _argument(
        "Nesting of an object argument",
        MAX_NESTING,
        "nests more than 32 levels",
        input=lambda size: {"a": json.loads(nested(max(size - 1, 1)))},
    ),
    _argument(
        "An object argument",
        arguments.MAX_OBJECT_BYTES,
        "larger than 65536 bytes",
        input=lambda size: padded({"a": [[]] * (size // 4 - 5)}, size),
    ),
    Bound(
        "Items of a list argument",
        Stdio,
        arguments.MAX_LIST_ITEMS,
        lambda size: call("search_market", service_type="data.location", capabilities=["a"] * size),
        '"ok":true',
        "more than 100 items",
    ),
    Bound(
        "A query",
        Stdio,
        arguments.MAX_SENTENCE_CHARS,
        lambda size: call("find_services", query=("weather " * size)[: size - 1] + "s"),
        '"ok":true',
        "at most 1000 characters",
    ),
    Bound(
        "A cursor",
        Stdio,
        arguments.MAX_CURSOR_CHARS,
        lambda size: call("list_services", cursor="c" * size),
        "not one that this market gave",
        "at most 2000 characters",
    ),
    _argument("The size of an amount", int(MAX_AMOUNT), "above the largest amount", max_price=str),
    Bound(
        "The reason for a dispute",
        Stdio,
        MAX_DISPUTE_CHARS,
        lambda size: call("dispute_order", order_id="o", reason="r" * size),
        "NOT_FOUND",
        "at most 2000 characters",
    ),
    Bound("A message on stdio", Stdio, MAX_LINE_BYTES, _message_of, '"ok":true', "larger than 2 MiB"),
    *_messages(Http, "over HTTP"),
    Bound("A request over HTTP", Http, HttpService().max_body_bytes, _message_of, '"ok":true', "1048576 bytes at most"),
    Bound("An OAuth issuer's keys", Issued, MAX_KEYS, _issuers_keys, '"ok":true', "token is unknown"),
    Bound(
        "A console form", Console, MAX_FORM_BYTES, lambda size: ("/freeze", b"a" * size), "not signed in", "4096 bytes"
    ),
    Bound(
        "A passkey's answer",
        Console,
        MAX_CREDENTIAL_BYTES,
        lambda size: ("/sign-in/passkey", b"a" * size),
        "passkey",
        "16384 bytes",
    ),
]
