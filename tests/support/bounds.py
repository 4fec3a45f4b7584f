"""For each limit of size or nesting, an input of any size. The tests and the benchmark share them."""

import json
from collections.abc import Callable
from dataclasses import dataclass

from pairwarden.connections.descriptions.openapi import MAX_ROUTES
from pairwarden.connections.redirects import MAX_LOCATION_CHARS, MAX_REDIRECTS
from pairwarden.console.guard import MAX_CREDENTIAL_BYTES, MAX_FORM_BYTES
from pairwarden.http.bodies import MAX_REPLY_BYTES
from pairwarden.owner import audit_files, input_files
from pairwarden.owner.hosts import config_file, jsonc
from pairwarden.payments.x402 import MAX_CHALLENGE_CHARS
from pairwarden.settings.config_text import MAX_CONFIG_BYTES
from pairwarden.settings.fleet import HttpService
from pairwarden.settings.loading import MAX_CONFIG_NESTING
from pairwarden.settings.results import Results
from pairwarden.settings.values import MAX_AMOUNT_CHARACTERS
from pairwarden.store import key_backup
from pairwarden.store.custody import MAX_PASSPHRASE_BYTES
from pairwarden.text import MAX_NESTING, MAX_PARSED_NESTING
from pairwarden.tools import arguments
from pairwarden.transports.messages import MAX_DIGITS, MAX_VALUES
from pairwarden.transports.stdio.lines import MAX_LINE_BYTES
from pairwarden_sandbox.services.paywall import PAYEE
from pairwarden_sandbox.x402 import Facilitator, encode_header
from pairwarden_signing.keystore import MAX_KEYSTORE_CHARACTERS
from tests.support.entrances import Command, Console, File, Http, Market, Seller, Served, Stdio, call, request


@dataclass(frozen=True)
class Bound:
    name: str
    entrance: type
    limit: int
    make: Callable[[int], object]
    within: str  # in the answer to input at the limit, to show that all of it was read
    past: str  # in the answer to input past the limit


def filled(size, start, unit, end, pad=b" "):
    """Exactly `size` bytes, or the least that is whole. `unit` may hold `%07d`, for a number that counts up."""
    numbered = b"%07d" in unit
    count, rest = divmod(max(size - len(start + end), 0), len(unit % 0 if numbered else unit))
    return start + (b"".join(unit % n for n in range(count)) if numbered else unit * count) + pad * rest + end


def nested(levels):
    return b"[" * levels + b"]" * levels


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


ROW_PATTERN = r"^[\w .,-]{1,255}$"


def rows_of(size):
    """The last row breaks the pattern."""
    return {"rows": [{"name": "Bay 7, north"}] * (size // 26 - 1) + [{"name": "<b>"}]}


def _contract_rows(size):
    name = {"key": "name", "type": "string", "pattern": ROW_PATTERN}
    return [{"key": "rows", "type": "array", "fields": [name]}], _padded(rows_of(size), size)


def _padded(given, size):
    return given | {"z": "z" * (size - len(json.dumps(given | {"z": ""})))}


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
    return paid_route({"properties": {"rows": {"type": "array", "items": row}}}, _padded(rows_of(size), size))


def _file(name, limit, file_name, command, content, within, past=None):
    make = lambda size: File(file_name, content(size), command)  # noqa: E731
    return Bound(name, Command, limit, make, within, past or f"larger than {limit} bytes")


def _config_of(size):
    return filled(size, b"[limits]\ndaily = '7'\ndenied_service_ids = [\n", b'"svc_%07d",\n', b"]\nmonthly = 'x'\n")


def _agents_of(size):
    """The last row repeats the first, so that every row is read and none is added."""
    machines = b",".join(b"mach_%015d" % n for n in range(40))
    return filled(size, b"name,machine\nvan,m\n", b'van%07d,"' + machines + b'"\n', b"van,m\n")


def _audit_line(size):
    start = b'{"seq":1,"at":"","agent":"","event":"","subject":"","hash":"","details":["'
    return filled(size, start, b"x", b'"]}\n')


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
        input=lambda size: _padded({"a": [[]] * (size // 4 - 5)}, size),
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
        "cursor",
        "at most 2000 characters",
    ),
    Bound("A message on stdio", Stdio, MAX_LINE_BYTES, _message_of, '"ok":true', "larger than 2 MiB"),
    *_messages(Http, "over HTTP"),
    Bound("A request over HTTP", Http, HttpService().max_body_bytes, _message_of, '"ok":true', "1048576 bytes at most"),
    Bound(
        "Rows against a contract's pattern",
        Market,
        arguments.MAX_OBJECT_BYTES,
        _contract_rows,
        "must match its pattern",
        "larger than 65536 bytes",
    ),
    Bound(
        "Rows against a schema's pattern",
        Seller,
        arguments.MAX_OBJECT_BYTES,
        _schema_rows,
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
    _file("config.toml", MAX_CONFIG_BYTES, "config.toml", "limits", _config_of, "monthly is not an amount"),
    _file(
        "Nesting of config.toml",
        MAX_CONFIG_NESTING,
        "config.toml",
        "limits",
        lambda size: b"[%b]\n" % b".".join([b"a"] * max(size, 1)),
        "unknown key",
        "nest more than 8 deep",
    ),
    _file(
        "A .env file",
        MAX_CONFIG_BYTES,
        "peaq.env",
        "init --yes --env-file FILE",
        lambda size: filled(size, b"", b"OTHER_%07d=some value\n", b"PAIRWARDEN_DAILY_LIMIT\n"),
        "cannot be read; write it as",
    ),
    _file(
        "A keystore",
        MAX_KEYSTORE_CHARACTERS,
        "key.json",
        "keys import wallet --yes --file FILE --passphrase-file FOLDER/config.toml",
        lambda size: filled(size, b'{"a":[', b"[],", b"0]}"),
        "not a version 3 keystore",
    ),
    _file(
        "A passphrase file",
        MAX_PASSPHRASE_BYTES,
        "passphrase",
        "keys restore FOLDER/config.toml --passphrase-file FILE",
        lambda size: b"p" * size,
        "not a key backup",
        "over 4096 bytes",
    ),
    _file(
        "A backup of keys",
        key_backup.MAX_BYTES,
        "keys.json",
        "keys restore FILE --passphrase-file FOLDER/config.toml",
        lambda size: filled(
            size, b'{"format":"%b","salt":"%b","sealed":"' % (key_backup.FORMAT.encode(), b"0" * 32), b"AAAA", b'"}'
        ),
        "does not open this backup",
    ),
    _file(
        "A host's JSON settings",
        config_file.MAX_BYTES,
        "host.json",
        "install cursor --config-file FILE",
        lambda size: filled(size, b'{"history":[', b'{"display":"%b","n":"%%07d"},\n' % (b"some words " * 20), b"0]}"),
        "Installed",
        "larger than 32 MiB",
    ),
    _file(
        "Nesting of a host's settings",
        jsonc.MAX_DEPTH,
        "host.json",
        "install cursor --config-file FILE",
        lambda size: b'{"a":%b}' % nested(max(size - 1, 1)),
        "Installed",
        "nested more than 100 levels",
    ),
    _file(
        "A CSV of agents", input_files.MAX_CSV_BYTES, "agents.csv", "agents import FILE", _agents_of, "the same name"
    ),
    _file(
        "Rows of a CSV of agents",
        input_files.MAX_CSV_ROWS,
        "agents.csv",
        "agents import FILE",
        lambda size: b"name\n%bvan0\n" % b"".join(b"van%d\n" % n for n in range(max(size - 1, 1))),
        "the same name",
        "more than 100000 rows",
    ),
    _file(
        "A file of machines",
        input_files.MAX_MACHINES_FILE_BYTES,
        "machines.txt",
        "agents add van --daily x --machines-file FILE",
        lambda size: filled(size, b"m\n", b"mach_%07d\n", b""),
        "daily is not an amount",
    ),
    _file(
        "A line of an audit archive",
        audit_files.MAX_LINE_BYTES,
        "audit-1.jsonl",
        "audit verify --archives FOLDER",
        _audit_line,
        "a line is not an audit entry",
        "a line is longer than 16777216 bytes",
    ),
]
