"""`$file`: how it is sent, and what it can name."""

import base64
import io
import json
import os
import random
import threading
from collections import Counter
from urllib.parse import parse_qs

import pytest
from python_multipart import parse_form

from pairwarden.connections.uploads import shared_folder
from pairwarden.errors import PairwardenError
from tests.sellers.seller import body, fields, parameter, reply
from tests.support.calls import approve, call_of
from tests.support.connections import add_connections

SCAN = b"%PDF-1.7\n" + random.Random(1).randbytes(1_300_000)
FILE, BINARY = {"$file": "scan.pdf"}, {"type": "string", "format": "binary"}


@pytest.fixture
def scan(shared):
    (shared / "scan.pdf").write_bytes(SCAN)
    return shared / "scan.pdf"


def form_of(request):
    """As a library for servers reads it."""
    found = {}

    def on_file(file):
        file.file_object.seek(0)
        found.setdefault(file.field_name.decode(), []).append((file.file_name.decode(), file.file_object.read()))

    def on_field(field):
        found.setdefault(field.field_name.decode(), []).append(field.value)

    parse_form({"Content-Type": request.headers["content-type"]}, io.BytesIO(request.content), on_field, on_file)
    return found


async def test_a_binary_field_of_a_form_is_a_file_part(rig, seller, buyer, scan):
    in_3_1 = {"type": "array", "items": {"type": "string", "contentMediaType": "application/octet-stream"}}
    schema = fields("doc", doc=BINARY, more=in_3_1, thumb={"type": "string", "format": "byte"}, lang={})
    seller.describe("/ocr", requestBody=body("multipart/form-data", schema))

    for not_a_file in ({"doc": "scan.pdf"}, {"doc": FILE, "more": ["scan.pdf"]}, {}):
        await buyer.refused("INVALID_ARGUMENTS", "POST /ocr", not_a_file)
    assert rig.control.authorizations() == []
    await buyer.ok("POST /ocr", {"doc": FILE, "more": [FILE, FILE], "thumb": FILE, "lang": "de"})

    part = ("scan.pdf", SCAN)
    assert form_of(seller.paid[0]) == {
        "doc": [part],
        "more": [part] * 2,
        "thumb": [base64.b64encode(SCAN)],
        "lang": [b"de"],
    }
    assert b"Content-Type: application/pdf" in seller.paid[0].content


@pytest.mark.parametrize(
    ("offered", "arguments", "content_type"),
    [
        ("application/octet-stream", {"body": FILE}, "application/octet-stream"),
        ("application/*", {"body": FILE}, "application/pdf"),
        ("application/pdf", FILE, "application/pdf"),
        (None, FILE, "application/pdf"),
        (None, FILE | {"$content_type": "application/x-scan"}, "application/x-scan"),
    ],
)
async def test_a_file_is_a_raw_body(seller, buyer, scan, offered, arguments, content_type):
    if offered:
        seller.describe("/blobs", "put", requestBody=body(offered, BINARY))
    await buyer.ok("PUT /blobs", arguments)

    [request] = seller.paid
    assert (request.headers["content-type"], request.content) == (content_type, SCAN)
    assert request.headers["content-length"] == str(len(SCAN)) and "transfer-encoding" not in request.headers


@pytest.mark.parametrize("media_type", ["application/json", "application/x-www-form-urlencoded"])
async def test_in_json_or_a_plain_form_a_file_is_base64(seller, buyer, scan, media_type):
    page = fields(data={"type": "string", "format": "byte", "minLength": 100})
    schema = fields(pages={"type": "array", "items": page})
    seller.describe(
        "/ocr", requestBody=body(media_type, schema, encoding={"pages": {"contentType": "application/json"}})
    )

    await buyer.ok("POST /ocr", {"pages": [{"data": FILE}]})

    [request] = seller.paid
    text = request.content.decode()
    [page] = json.loads(text)["pages"] if "json" in media_type else map(json.loads, parse_qs(text)["pages"])
    assert base64.b64decode(page["data"], validate=True) == SCAN
    assert request.headers["content-length"] == str(len(text))


@pytest.mark.parametrize(
    ("operation", "arguments", "words"),
    [
        ({"requestBody": body("image/png", BINARY)}, {"body": FILE}, "does not take"),
        ({"requestBody": body("image/png", BINARY)}, {"body": "scan.pdf"}, "must be a file"),
        ({"requestBody": body("application/json", fields(at={"format": "uri"}))}, {"at": FILE}, "wants a URL"),
        ({"requestBody": body("application/json", fields(n={"type": "integer"}))}, {"n": FILE}, "takes none"),
        ({"parameters": [parameter("q")]}, {"q": FILE}, "cannot be a file"),
        ({"requestBody": body("multipart/form-data", fields(doc=BINARY))}, FILE, "takes fields"),
        ({}, {"a": FILE | {"name": "b"}}, "only key"),
        ({}, {"a": {"$file": 7}}, "must be a name"),
        ({}, FILE | {"$content_type": "application/x-www-form-urlencoded"}, "as a form"),
    ],
)
async def test_a_file_in_the_wrong_place_is_refused(rig, seller, buyer, scan, operation, arguments, words):
    seller.describe("/take", **operation)
    assert words in (await buyer.refused("INVALID_ARGUMENTS", "POST /take", arguments))["message"]
    assert rig.control.authorizations() == []


async def test_the_mark_of_a_file_is_never_paid_for_where_it_means_nothing(rig, buyer, scan):
    add_connections(rig, "agentpmt")
    await buyer.model.ok("pair")
    order = {"service_id": "svc_storage", "operation": "put-object", "input": {"key": "a", "content": FILE}}
    for tool, arguments in (("place_order", order), ("call_capability", call_of("agentpmt", "invoke", {"a": FILE}))):
        assert "$file is for" in (await buyer.model.refused("INVALID_ARGUMENTS", tool, **arguments))["message"]


async def test_an_earlier_result_is_sent_with_no_shared_folder(seller, buyer):
    seller.sell("/report", lambda _: reply(SCAN, kind="application/pdf"))
    uri = (await buyer.ok("GET /report"))["file"]["uri"]

    await buyer.ok("POST /ocr", {"$multipart": {"doc": {"$file": uri}}})

    assert form_of(seller.paid[1]) == {"doc": [(f"{uri.rpartition('/')[2]}.pdf", SCAN)]}
    await buyer.refused("NOT_FOUND", "PUT /blobs", {"$file": "pairwarden://results/file_0000000000000000"})
    await buyer.refused("NOT_CONFIGURED", "PUT /blobs", FILE)


async def test_no_name_or_link_leaves_the_shared_folder(rig, seller, buyer, shared, scan):
    (secret := shared.parent / "secret.txt").write_text("outside")
    (shared / "link").symlink_to(secret)
    (shared / "up").symlink_to(shared.parent)
    (shared / "twin").hardlink_to(secret)
    (shared / "folder").mkdir()
    os.mkfifo(shared / "pipe")
    names = ["../secret.txt", "folder/../../secret.txt", str(secret), f"{shared}/../secret.txt", "link", "twin"]
    names += ["up/secret.txt", "pipe", "folder", ".", "", "scan.pdf/x", "a\0b", "x" * 5000, f"/{secret}", "~/.bashrc"]

    for name in names:
        error = await buyer.refused("INVALID_ARGUMENTS", "PUT /blobs", {"$file": name})
        assert str(shared.parent) not in error["message"]
    assert seller.requests == []
    await buyer.ok("PUT /blobs", {"$file": str(scan)})


@pytest.mark.parametrize("with_descriptors", [True, False], ids=["here", "as on Windows"])
async def test_a_link_is_not_followed_on_any_system(shared, monkeypatch, with_descriptors):
    if not with_descriptors:
        monkeypatch.setattr(os, "supports_dir_fd", set())
    (shared / "a").write_text("inside")
    (shared / "up").symlink_to(shared)
    with shared_folder.open_shared(shared, "a") as file, pytest.raises(PairwardenError, match="link"):
        assert file.read() == b"inside"
        shared_folder.open_shared(shared, "up/a")


async def test_no_race_leaves_the_shared_folder(shared):
    for folder, text in ((shared / "real", "inside"), (shared.parent / "outside", "outside")):
        folder.mkdir()
        (folder / "file").write_text(text)
    (shared / "link").symlink_to(shared.parent / "outside")
    seen, done = Counter(), threading.Event()

    def swap():
        while not done.is_set():
            for name in ("real", "link"):
                (shared / name).rename(shared / "sub")
                (shared / "sub").rename(shared / name)

    (swapper := threading.Thread(target=swap)).start()
    try:
        while min(seen[b"inside"], seen["link"]) < 50 and not seen[b"outside"]:
            try:
                with shared_folder.open_shared(shared, "sub/file") as file:
                    seen[file.read()] += 1
            except PairwardenError as error:
                seen["link"] += "link" in error.message
    finally:
        done.set()
        swapper.join()
    assert not seen[b"outside"]


@pytest.mark.parametrize("through_a_link", [False, True])
async def test_the_folder_with_the_keys_cannot_be_shared(rig, buyer, tmp_path, through_a_link):
    (tmp_path / "link").symlink_to(tmp_path)
    rig.configure(files={"share": str(tmp_path / "link" if through_a_link else tmp_path)})
    error = await buyer.refused("NOT_CONFIGURED", "PUT /blobs", {"$file": "home/vault.key"})
    assert "files.share holds" in error["message"]


async def test_a_changed_file_is_another_request_and_a_deleted_one_still_replays(rig, seller, buyer, scan):
    rig.configure(limits={"repeat_window": "1h"})
    await buyer.ok("PUT /blobs", FILE, idempotency_key="first")
    assert (await buyer.ok("PUT /blobs", FILE))["replayed"]

    scan.write_bytes(b"another")
    assert "replayed" not in await buyer.ok("PUT /blobs", FILE)
    await buyer.refused("IDEMPOTENCY_CONFLICT", "PUT /blobs", FILE, idempotency_key="first")
    scan.unlink()
    assert (await buyer.ok("PUT /blobs", FILE, idempotency_key="first"))["replayed"]
    assert [request.content for request in seller.paid] == [SCAN, b"another"]


async def test_an_approval_covers_the_content_that_it_showed(rig, seller, buyer, scan):
    rig.configure(limits={"approval_above": "0"})
    await approve(rig, await buyer.refused("APPROVAL_REQUIRED", "PUT /blobs", FILE))
    scan.write_bytes(b"another")
    await buyer.refused("APPROVAL_REQUIRED", "PUT /blobs", FILE)


async def test_a_file_that_changes_after_the_402_is_not_paid_for(rig, seller, buyer, scan):
    def change_it(request):
        scan.write_bytes(SCAN[::-1])
        return seller.for_payment(request)

    seller.routes["/blobs"] = change_it
    assert "has changed" in (await buyer.refused("INVALID_ARGUMENTS", "PUT /blobs", FILE))["message"]
    assert rig.control.authorizations() == []
