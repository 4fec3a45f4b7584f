"""Limits on what sellers and the market send."""

import functools
import gzip
import io
import json
from dataclasses import replace

from PIL import Image

from pairwarden.connections import paths
from pairwarden.connections.descriptions import schemas
from pairwarden.connections.descriptions.description import MAX_PATH_CHARS
from pairwarden.connections.descriptions.openapi import MAX_ROUTES
from pairwarden.connections.descriptions.openapi_inputs import MAX_PARAMETERS
from pairwarden.connections.parameters import MAX_HEADER_CHARS
from pairwarden.connections.protocols.agent_auth import catalogue as agent_auth
from pairwarden.connections.protocols.agentpmt import pages as agentpmt
from pairwarden.connections.redirects import MAX_LOCATION_CHARS, MAX_REDIRECTS
from pairwarden.connections.uploads import references
from pairwarden.http.bodies import MAX_REPLY_BYTES
from pairwarden.http.decompression import MAX_ENCODINGS
from pairwarden.market import client
from pairwarden.market.catalogue.contracts import MAX_LEVELS
from pairwarden.payments.offers import MAX_OFFERS
from pairwarden.payments.x402 import MAX_CHALLENGE_CHARS
from pairwarden.purchases.input_checks.patterns import MAX_PATTERN_CHARS, MAX_STATES
from pairwarden.results.pictures import MAX_PIXELS
from pairwarden.settings.results import Results
from pairwarden.text import MAX_PARSED_NESTING
from pairwarden.tools import arguments
from pairwarden_sandbox import MACHINE_ID, solana
from pairwarden_sandbox.services.paywall import PAYEE
from pairwarden_sandbox.x402 import Facilitator, encode_header
from pairwarden_signing.agentpmt import MAX_FIELD_LENGTH
from pairwarden_signing.solana import MAX_MEMO_BYTES
from pairwarden_signing.vetting import MAX_CHALLENGE_BYTES
from tests.support.bounds.bound import Bound, filled, nested, padded
from tests.support.entrances import (
    Market,
    OwnMarket,
    Seller,
    Served,
)


def _document(body):
    return Served({"/openapi.json": (200, {}, body)})


def _routes(count):
    return _document(json.dumps({"openapi": "3.1.0", "paths": {f"/r{n}": {"get": {}} for n in range(count)}}).encode())


def _document_of(size):
    fields = {f"field{n}": {"type": "string", "description": "Some words. " * 5} for n in range(10)}
    operation = {"post": {"requestBody": {"content": {"application/json": {"schema": {"properties": fields}}}}}}
    route = b',"/r%07d":' + json.dumps(operation).encode()
    return _document(filled(size, b'{"openapi":"3.1.0","paths":{"/first":{"get":{}}', route, b"}}"))


def _goods(replies):
    return Served(replies, "call_capability", {"capability": "GET /0"})


def _redirects(count):
    hops = {f"/{n}": (307, {"location": str(n + 1)}, b"") for n in range(count)}
    return _goods(hops | {f"/{count}": (200, {}, b'"arrived"')})


DEVNET, USDC = "solana:EtWTRABZaYq6iMfeYKouRu166VU2xqa1", "4zMMC9srt5Ri5X14GAgXhaHii3GnPAEERYPJgZJDncDU"
ROW_PATTERN = r"^[\w .,-]{1,255}$"


def rows_of(size):
    """The last row breaks the pattern."""
    return {"rows": [{"name": "Bay 7, north"}] * (size // 26 - 1) + [{"name": "<b>"}]}


def _contract_rows(size):
    name = {"key": "name", "type": "string", "pattern": ROW_PATTERN}
    return [{"key": "rows", "type": "array", "fields": [name]}], padded(rows_of(size), size)


def paid_route(schema, given):
    operation = {"post": {"requestBody": {"content": {"application/json": {"schema": schema}}}}}
    terms = encode_header({"x402Version": 2, "accepts": [Facilitator.offer(10_000, PAYEE)]})
    replies = _document(json.dumps({"openapi": "3.1.0", "paths": {"/buy": operation}}).encode()).replies
    replies["/buy"] = (402, {"payment-required": terms}, b"{}")
    return Served(replies, "call_capability", {"capability": "POST /buy", "arguments": given})


def _terms_of(size):
    """Their price is above the limit, which is found out only once they have been read."""
    terms = encode_header(
        {"x402Version": 2, "accepts": [Facilitator.offer(99_000_000, PAYEE)], "pad": "x" * (size // 2)}
    )
    return _goods({"/0": (402, {"payment-required": terms.ljust(size, "=")}, b"{}")})


def _schema_rows(size):
    row = {"type": "object", "properties": {"name": {"type": "string", "pattern": ROW_PATTERN}}}
    return paid_route({"properties": {"rows": {"type": "array", "items": row}}}, padded(rows_of(size), size))


def _json(value, status=200):
    return status, {}, json.dumps(value).encode()


def _offers(count):
    """Only the last can be paid."""
    offer = Facilitator.offer(99_000_000, PAYEE)
    terms = encode_header({"x402Version": 2, "accepts": [offer | {"scheme": "other"}] * (count - 1) + [offer]})
    return _goods({"/0": (402, {"payment-required": terms}, b"{}")})


def _encoded_path(layers):
    route = "/%" + "25" * (layers - 1) + "30"
    return Served({}, "call_capability", {"capability": f"GET {route}"})


def _pages(path, count, page):
    """`page(number, cursor)` gives each; the last has no cursor."""
    links = ["", *(f"?cursor={n}" for n in range(1, count))]
    return {path + link: _json(page(n + 1, str(n + 1) if n + 1 < count else None)) for n, link in enumerate(links)}


def _last(cursor, number):
    return f"item{number}" if cursor else "the-last"


def _market_pages(count):
    def page(number, cursor):
        listing = {"id": _last(cursor, number), "skillKey": "k", "serviceType": "data.location", "operations": ["get"]}
        return {"items": [listing | {"name": "other" if cursor else "weather"}], "nextCursor": cursor}

    return Served(_pages("/api/v1/market/services", count, page), "find_services", {"query": "weather"})


def _agentpmt_pages(count):
    def page(number, cursor):
        tool = {"productId": _last(cursor, number), "name": _last(cursor, number), "actions": [{"name": "run"}]}
        return {"tools": [tool], "next_cursor": cursor}

    return Served(_pages("/api/external/tools", count, page), arguments={"query": "the-last"}, protocol="agentpmt")


def _agent_auth_pages(count):
    def page(number, cursor):
        return {"capabilities": [{"name": _last(cursor, number)}], "next_cursor": cursor, "has_more": bool(cursor)}

    replies = _pages("/capability/list", count, page)
    replies["/.well-known/agent-configuration"] = _json({"issuer": "URL", "version": "1.0-draft"})
    return Served(replies, protocol="agent-auth")


def _challenge(size):
    """The answer to the proof holds no pairing. That is found out only once the challenge has been signed."""
    whose = {"machineId": MACHINE_ID, "agentAddress": "ADDRESS", "verificationMethod": "eip191"}
    challenge = whose | {"challengeId": "c", "message": "?" * size, "expiresAt": "2100-01-01T00:00:00Z"}
    pairings = f"/api/v1/machines/{MACHINE_ID}/agent-pairings"
    return Served({f"{pairings}/challenges": _json({"item": challenge}), pairings: _json({"items": []})}, "pair")


def _memo(size):
    """Its price is above the limit, which is found out only once the memo has been read."""
    offer = {"scheme": "exact", "network": DEVNET, "asset": USDC, "payTo": solana.PAYEE, "amount": "99000000"}
    offer |= {"maxTimeoutSeconds": 60, "extra": {"feePayer": solana.PAYEE, "memo": "m" * size}}
    terms = encode_header({"x402Version": 2, "accepts": [offer]})
    return replace(_goods({"/0": (402, {"payment-required": terms}, b"{}")}), on_solana=True)


def _nonce(size):
    replies = {"/api/external/auth/session": _json({"session_nonce": "n" * size})}
    replies["/api/external/credits/balance"] = _json({"balance_credits": 4711})
    return Served(replies, "call_capability", {"capability": "balance"}, "agentpmt")


def _uploading(arguments, files):
    """The route is malformed, which is found out only once the files have been read."""
    return Served({}, "call_capability", {"capability": "PUT ..", "arguments": arguments}, shared=files)


def _header(size):
    operation = {"get": {"parameters": [{"name": "X-Note", "in": "header"}]}}
    replies = _document(json.dumps({"openapi": "3.1.0", "paths": {"/0": operation}}).encode()).replies
    given = {"capability": "GET /0", "arguments": {"X-Note": "n" * size}}
    return Served(replies | {"/0": _json("arrived")}, "call_capability", given)


def _encodings(count):
    body = functools.reduce(lambda data, _: gzip.compress(data), range(count), b'"arrived"')
    return _goods({"/0": (200, {"content-encoding": ",".join(["gzip"] * count)}, body)})


def _pixels(thousands):
    Image.new("1", (10_000, thousands // 10 + thousands % 10)).save(picture := io.BytesIO(), "PNG")
    return _goods({"/0": (200, {"content-type": "image/png"}, picture.getvalue())})


def _route_of(size):
    return _document(json.dumps({"openapi": "3.1.0", "paths": {"/" + "r" * (size - 1): {"get": {}}}}).encode())


def _parameters(count):
    """Only the last is required."""
    listed = [{"name": f"p{n}", "in": "query", "required": n == count - 1} for n in range(count)]
    replies = paid_route({}, {}).replies
    replies |= _document(
        json.dumps({"openapi": "3.1.0", "paths": {"/buy": {"get": {"parameters": listed}}}}).encode()
    ).replies
    return Served(replies, "call_capability", {"capability": "GET /buy", "max_price": "0"})


def _rule(name, limit, make, broken):
    """The input breaks the rule. Past the limit the rule is not checked, and the call gets as far as the price."""
    return Bound(name, Seller, limit, make, broken, "MAX_PRICE_EXCEEDED")


def _field(schema, value, **more):
    served = paid_route({"properties": {"a": schema}, **more}, {"a": value})
    served.arguments["max_price"] = "0"
    return served


def _schema_levels(levels):
    schema, value = {"type": "string"}, 7
    for _ in range(levels - 1):
        schema, value = {"type": "array", "items": schema}, [value]
    return _field(schema, value)


def _references(count):
    place = "#/paths/~1buy/post/requestBody/content/application~1json/schema/$defs"
    chain = {f"r{n}": {"$ref": f"{place}/r{n + 1}"} for n in range(1, count)} | {f"r{count}": {"type": "string"}}
    return _field({"$ref": f"{place}/r1"}, 7, **{"$defs": chain})


def _parts(count):
    """A field is two of them, its name and its schema."""
    fields = {f"f{n}": {"type": "string"} for n in range(max((count - 3) // 2, 1))}
    return _field({"properties": fields}, {list(fields)[-1]: 7})


def _contract_levels(levels):
    fields, given = [{"key": "deepest", "required": True}], {}
    for _ in range(levels - 1):
        fields, given = [{"key": "a", "type": "object", "fields": fields}], {"a": given}
    return fields, given


BOUNDS = [
    Bound(
        "Rows against a contract's pattern",
        Market,
        arguments.MAX_OBJECT_BYTES,
        _contract_rows,
        "must match its pattern",
        "larger than 65536 bytes",
    ),
    Bound(
        "Nesting of a reply",
        Market,
        MAX_PARSED_NESTING,
        lambda size: ([{"key": "a", "required": True, "x": json.loads(nested(max(size - 6, 1)))}], {}),
        "input.a is required",
        "nests more than 128 levels",
    ),
    Bound("Levels of a contract", Market, MAX_LEVELS, _contract_levels, "deepest is required", "NOT_FOUND"),
    Bound("Pages of a list of the market", OwnMarket, client.MAX_PAGES, _market_pages, "the-last", "within 300 pages"),
    Bound("A challenge", OwnMarket, MAX_CHALLENGE_BYTES, _challenge, "missing or malformed", "longer than 8192 bytes"),
    Bound(
        "Rows against a schema's pattern",
        Seller,
        arguments.MAX_OBJECT_BYTES,
        _schema_rows,
        "must match its pattern",
        "larger than 65536 bytes",
    ),
    Bound("Offers of an x402 header", Seller, MAX_OFFERS, _offers, "AGENT_SPEND_LIMIT_EXCEEDED", "no exact payment"),
    Bound("A Solana memo", Seller, MAX_MEMO_BYTES, _memo, "AGENT_SPEND_LIMIT_EXCEEDED", "at most 256 bytes"),
    Bound("A field that is signed for AgentPMT", Seller, MAX_FIELD_LENGTH, _nonce, "4711", "UPSTREAM_UNAVAILABLE"),
    Bound(
        "Files of a call",
        Seller,
        references.MAX_FILES,
        lambda count: _uploading({"a": [{"$file": "a"}] * count}, {"a": 1}),
        "a method and a path",
        "20 files at most",
    ),
    Bound(
        "A file to send",
        Seller,
        references.MAX_UPLOAD_BYTES,
        lambda size: _uploading({"$file": "a"}, {"a": size}),
        "a method and a path",
        "larger than 1073741824 bytes",
    ),
    Bound("A header's value", Seller, MAX_HEADER_CHARS, _header, "arrived", "4000 characters at most"),
    Bound("Encodings of a reply", Seller, MAX_ENCODINGS, _encodings, "arrived", "could not be undone"),
    Bound("Pixels of an image, in thousands", Seller, MAX_PIXELS // 1000, _pixels, "shown_scaled", '"type":"text"}]'),
    Bound("Layers of percent-encoding", Seller, paths.MAX_DECODINGS, _encoded_path, "404", "INVALID_ARGUMENTS"),
    Bound("Pages of AgentPMT", Seller, agentpmt.MAX_PAGES, _agentpmt_pages, "the-last", '"total":0'),
    Bound("Pages of Agent Auth", Seller, agent_auth.MAX_PAGES, _agent_auth_pages, "the-last", "item20"),
    Bound("A route's path", Seller, MAX_PATH_CHARS, _route_of, "GET /r", '"total":1'),
    _rule("A route's parameters", MAX_PARAMETERS, _parameters, "p99 is required"),
    _rule("Levels of a schema", schemas.MAX_DEPTH, _schema_levels, "must be"),
    _rule("References in a row", schemas.MAX_HOPS, _references, "must be"),
    _rule("Parts of a route's schemas", schemas.MAX_NODES, _parts, "must be"),
    _rule("Choices of an enum", schemas.MAX_CHOICES, lambda size: _field({"enum": [*range(size)]}, -1), "must be"),
    _rule("A choice", schemas.MAX_NAME_CHARS, lambda size: _field({"enum": ["c" * size]}, "x"), "must be"),
    _rule("A pattern", MAX_PATTERN_CHARS, lambda size: _field({"pattern": "p" * size}, "x"), "must match"),
    _rule(
        "States of a pattern",
        MAX_STATES,
        lambda size: _field({"pattern": f"a{{{max(size - 1, 2)}}}"}, "a"),
        "must match",
    ),
    Bound("Redirects", Seller, MAX_REDIRECTS, _redirects, "arrived", "redirect"),
    Bound(
        "A redirect's location",
        Seller,
        MAX_LOCATION_CHARS,
        lambda size: _goods({"/0": (307, {"location": "1" * size}, b""), f"/{'1' * size}": (200, {}, b'"arrived"')}),
        "arrived",
        "redirect",
    ),
    Bound(
        "An x402 header",
        Seller,
        MAX_CHALLENGE_CHARS,
        _terms_of,
        "AGENT_SPEND_LIMIT_EXCEEDED",
        "longer than 65,536 characters",
    ),
    Bound("Routes of a document", Seller, MAX_ROUTES, _routes, "GET /r0", "more than 5,000 routes"),
    Bound("A seller's document", Seller, MAX_REPLY_BYTES, _document_of, "GET /first", "more than 2097152 bytes"),
    Bound(
        "A result",
        Seller,
        Results().max_bytes,
        lambda size: _goods({"/0": (200, {"content-type": "application/pdf"}, filled(size, b"%PDF-", b"\xff", b""))}),
        '"sha256"',
        "REPLY_TOO_LARGE",
    ),
]
