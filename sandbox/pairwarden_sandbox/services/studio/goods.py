"""Goods that are not small JSON, and an echo of the request. The same request gives the same bytes."""

import hashlib
import random
import struct
import zlib

from pairwarden_sandbox.services.service import Call, Reply, refuse
from pairwarden_sandbox.services.studio.till import paid, ran, service

LARGEST_BYTES = 200 * 1024 * 1024
PRICES_CSV = "city,price\nZürich,4.20\nMálaga,2.10\n"
RATE = "1234.123456789012345678"


def png(side: int = 64) -> bytes:
    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    rows = (b"\0" + bytes(value % 256 for x in range(side) for value in (4 * x, 4 * y, 160)) for y in range(side))
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", side, side, 8, 2, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(b"".join(rows))) + chunk(b"IEND", b"")


def pdf(size: int) -> bytes:
    """Only its first line is a PDF's. The rest is noise, which does not compress."""
    return (b"%PDF-1.7\n" + random.Random(size).randbytes(size))[:size]


def dataset(rows: int) -> bytes:
    lines = (f'{{"row": {number}, "place": "Zürich", "kwh": {number}.50}}' for number in range(rows))
    return f'{{"rows": [{", ".join(lines)}]}}'.encode()


def number_in_query(call: Call, name: str, default: int, most: int) -> int:
    given = call.request.query_params.get(name, str(default))
    if not (given.isascii() and given.isdigit() and len(given) < 12 and int(given) <= most):
        raise refuse(400, "invalid_request", f"{name} must be a whole number up to {most}")
    return int(given)


def _file(call: Call, content: bytes, content_type: str) -> Reply:
    ran(call)
    return Reply(content, headers={"Content-Type": content_type})


@service.route("GET", "/image")
@paid
def _image(call: Call) -> Reply:
    return _file(call, png(), "image/png")


@service.route("GET", "/report")
@paid
def _report(call: Call) -> Reply:
    return _file(call, pdf(number_in_query(call, "bytes", 3_000_000, LARGEST_BYTES)), "application/pdf")


@service.route("GET", "/dataset")
@paid
def _dataset(call: Call) -> Reply:
    return _file(call, dataset(number_in_query(call, "rows", 45_000, 1_000_000)), "application/json")


@service.route("GET", "/prices")
@paid
def _prices(call: Call) -> Reply:
    return _file(call, PRICES_CSV.encode("latin-1"), "text/csv; charset=iso-8859-1")


@service.route("GET", "/rate")
@paid
def _rate(call: Call) -> Reply:
    return _file(call, f'{{"rate": {RATE}, "fee": 0.25}}'.encode(), "application/json")


@service.route("PUT", "/uploads")
@paid
def _upload(call: Call) -> Reply:
    return Reply(ran(call, {"bytes": len(call.raw), "sha256": hashlib.sha256(call.raw).hexdigest()}))


@service.route("GET POST", "/appraisals")
@paid
def _appraisal(call: Call) -> Reply:
    return Reply(ran(call, {"worth": "1200 EUR"}))


@service.route("GET POST PUT PATCH DELETE", "/echo/{rest:path}")
@paid
def _echo(call: Call) -> Reply:
    request = call.request
    seen = {"path": call.params["rest"], "query": request.query_params.multi_items()}
    return Reply(
        ran(
            call,
            seen | {"content_type": request.headers.get("content-type"), "body": call.raw.decode("utf-8", "replace")},
        )
    )
