"""Replies that are hard to take: jobs, files inside JSON, downloads that break, streams and encodings."""

import base64
import gzip
import io
import json
import random
import zlib
from pathlib import Path

import anyio
import brotli
import httpx
import pytest
from backports import zstd
from PIL import Image

from pairwarden.results import embedded
from tests.sellers.seller import BREAK, reply
from tests.support.calls import Buyer, call_of
from tests.support.inbox import listening_owner, running_inbox
from tests.support.results import bytes_at_path, files_on_disk, finished

PDF = b"%PDF-1.7\n" + random.Random(2).randbytes(3_000_000)
EVENTS = b"".join(b"data: word %d\n\n" % number for number in range(40))
SSE = "text/event-stream"


def picture(side, kind="PNG"):
    Image.frombytes("RGB", (side, side), random.Random(side).randbytes(3 * side * side)).save(
        made := io.BytesIO(), kind
    )
    return made.getvalue()


def in_turn(*answers):
    left = list(answers)
    return lambda _: reply(left.pop(0) if left[1:] else left[0])


@pytest.mark.parametrize(
    ("wrap", "busy"),
    [
        (lambda job: {"data": job}, "rendering"),
        (lambda job: {"status": "success", "data": job}, "IN_PROGRESS"),
        (lambda job: job, "upscaling"),
    ],
)
async def test_a_job_is_followed_wherever_its_status_is(seller, buyer, wrap, busy):
    done = wrap({"status": "completed", "video": "it"})
    seller.sell("/videos", lambda _: reply(wrap({"status": "queued", "status_url": "/jobs/1"})))
    seller.routes["/jobs/1"] = in_turn(*[wrap({"status": busy})] * 60, done)

    first = await buyer.ok("POST /videos")

    assert (first["status"], (await finished(buyer.model, first))["result"]) == ("pending", done)


async def test_a_failed_job_inside_data_is_a_failure_and_goods_with_a_status_are_goods(seller, buyer):
    seller.sell("/videos", lambda _: reply({"data": {"status": "queued", "status_url": "/jobs/1"}}))
    seller.routes["/jobs/1"] = in_turn({"data": {"status": "failed", "error": "No GPU"}})
    seller.sell("/parcel", lambda _: reply({"data": {"status": "sorting"}}))

    assert (await buyer.refused("ORDER_FAILED", "POST /videos"))["details"]["service_message"] == "No GPU"
    assert (await buyer.ok("GET /parcel"))["result"] == {"data": {"status": "sorting"}}


@pytest.mark.parametrize("goods", [{"state": "Wyoming"}, {"status": "expired"}, {"status": "missing"}])
async def test_a_jobs_goods_are_not_taken_for_its_status(seller, buyer, goods):
    seller.sell("/lookups", lambda _: reply(status=202, location="/jobs/1"))
    seller.routes["/jobs/1"] = in_turn({"data": goods})
    assert (await buyer.ok("POST /lookups"))["result"] == {"data": goods}


@pytest.mark.parametrize("side", [256, 1024], ids=["in memory", "on disk"])
@pytest.mark.parametrize("written", ["bare", "data URL", "with escapes"])
async def test_an_image_inside_json_becomes_a_file_that_is_shown(seller, buyer, side, written):
    png = picture(side)
    text = (base64.encodebytes if written == "with escapes" else base64.b64encode)(png).decode()
    sent = json.dumps({"data": [{"b64": f"data:image/png;base64,{text}" if written == "data URL" else text}], "n": 1})
    sent = (sent.replace("/", "\\/").replace("+", "\\u002B") if written == "with escapes" else sent).encode()
    seller.sell("/draw", lambda _: reply(sent))

    result = await buyer.model.client.call_tool("call_capability", call_of("made-up", "POST /draw"))

    answer, [block] = result.structured_content, result.content[1:]
    [file] = answer["files"]
    assert answer["result"] == {"data": [{"b64": file["uri"]}], "n": 1} and len(result.content[0].text) < 2000
    assert (bytes_at_path({"file": file}), file["media_type"], bytes_at_path(answer)) == (png, "image/png", sent)
    shown = base64.b64decode(block.data)
    assert len(shown) <= 700_000 and (shown == png) == (side == 256) and Image.open(io.BytesIO(shown)).size[0] > 200
    assert (await buyer.model.ok("get_call", call_id=answer["call_id"]))["files"] == answer["files"]


async def test_a_small_result_stays_as_it_is_beside_its_files(seller, buyer):
    sold = {"pdf": base64.b64encode(PDF[:900]).decode(), "key": base64.b64encode(PDF[900:1800]).decode()}
    seller.sell("/papers", lambda _: reply(sold))
    answer = await buyer.ok("GET /papers")
    assert answer["result"] == sold and [bytes_at_path({"file": file}) for file in answer["files"]] == [PDF[:900]]


async def test_an_orders_image_is_taken_out_too(rig, buyer):
    rig.control.set_service("svc_price_feed", result={"chart": base64.b64encode(picture(200, "JPEG")).decode()})
    await buyer.model.ok("pair")
    order = await buyer.model.buy("svc_price_feed")
    assert order["result"] == {"chart": order["files"][0]["uri"]} and order["files"][0]["media_type"] == "image/jpeg"


@pytest.mark.parametrize("seed", range(8))
async def test_files_are_found_wherever_blocks_and_chunks_end(seed):
    rng = random.Random(seed)
    files = [b"%PDF-1" + rng.randbytes(rng.choice((400, 200_000, 400_000))) for _ in range(3)]
    quoted = json.dumps({"within": base64.b64encode(files[0]).decode()})  # JSON in a string is that string's business
    padding = "x" * (256 * 1024 - rng.randrange(300))
    text = json.dumps(
        [padding, *(base64.b64encode(file).decode() for file in files), quoted, "JVBERi0 and words " * 99]
    )
    text = text.replace("/", "\\/").encode()

    async def content(each):
        async def chunks():
            for start in range(each.start, each.end, size := rng.randrange(50, 5000)):
                yield text[start : min(start + size, each.end)]

        return b"".join([data async for data in embedded.decoded(chunks())])

    assert [await content(each) for each in embedded.embedded_in(io.BytesIO(text))] == files


async def test_a_large_image_is_shown_scaled_and_kept_whole(seller, buyer):
    png = picture(512)
    seller.sell("/photo", lambda _: reply(png, kind="image/png"))
    result = await buyer.model.client.call_tool("call_capability", call_of("made-up", "GET /photo"))

    assert len(png) > 787_000 and bytes_at_path(result.structured_content) == png
    assert result.structured_content["file"]["shown_scaled"] and result.content[1].mime_type == "image/jpeg"
    assert Image.open(io.BytesIO(base64.b64decode(result.content[1].data))).size == (512, 512)


async def test_an_image_of_too_many_pixels_is_only_a_file(seller, buyer):
    Image.new("1", (9000, 9000)).save(bomb := io.BytesIO(), "PNG")
    seller.sell("/photo", lambda _: reply(bomb.getvalue(), kind="image/png"))
    result = await buyer.model.client.call_tool("call_capability", call_of("made-up", "GET /photo"))
    assert len(result.content) == 1 and bytes_at_path(result.structured_content) == bomb.getvalue()


def ranged(content, each=900_000, stall=False, **changes):
    """Serves `each` bytes at a time, and then breaks."""

    def answer(request):
        start = int(request.headers.get("range", "bytes=0-")[6:-1])
        steps = [content[start : start + each], *([999 if stall else BREAK] if start + each < len(content) else [])]
        headers = {"accept_ranges": "bytes", "etag": '"v1"', "content_length": len(content) - start}
        if start:
            assert request.headers["if-range"] == '"v1"'
            headers |= {"status": 206, "content_range": f"bytes {start}-{len(content) - 1}/{len(content)}"} | changes
        return reply(*steps, kind="application/pdf", **headers)

    return answer


@pytest.mark.parametrize("stall", [False, True], ids=["breaks", "stalls"])
async def test_a_download_is_resumed_by_range(rig, seller, buyer, stall):
    seller.sell("/export", lambda _: reply(status=303, location="/file"))
    seller.routes["/file"] = ranged(PDF, stall=stall)

    answer = await finished(buyer.model, await buyer.ok("POST /export"))

    assert bytes_at_path(answer) == PDF and "incomplete" not in answer and len(files_on_disk(rig)) == 1
    assert [request.headers.get("range") for request in seller.requests[-4:]] == [
        None,
        *(f"bytes={n * 900_000}-" for n in (1, 2, 3)),
    ]


@pytest.mark.parametrize("changes", [{"etag": '"v2"'}, {"status": 200}, {"content_range": "bytes 5-9/3000009"}])
async def test_the_rest_of_another_file_is_never_joined_on(seller, buyer, changes):
    seller.sell("/export", lambda _: reply(status=303, location="/file"))
    seller.routes["/file"] = ranged(PDF, **changes)

    answer = await finished(buyer.model, await buyer.ok("POST /export"))

    assert answer["incomplete"] and bytes_at_path(answer) == PDF[:900_000]


@pytest.mark.parametrize("method", ["GET", "POST"])
@pytest.mark.parametrize("is_paid", [True, False], ids=["paid", "free"])
async def test_what_came_of_a_broken_reply_is_handed_over(rig, seller, buyer, method, is_paid):
    def breaking(_):
        return reply(PDF[:2_700_000], BREAK, kind="application/pdf", content_length=len(PDF))

    seller.sell("/report", breaking) if is_paid else seller.routes.update({"/report": breaking})

    answer = await finished(buyer.model, await buyer.ok(f"{method} /report"))

    assert answer["incomplete"] and bytes_at_path(answer) == PDF[:2_700_000] and f"of {len(PDF)}" in answer["warning"]
    assert await buyer.budget() == ("0.01" if is_paid else "0", "0") and len(files_on_disk(rig)) == 1
    if (method, is_paid) == ("POST", False):
        assert [request.url.path for request in seller.requests].count("/report") == 1


async def test_the_events_of_a_broken_stream_are_shown_and_the_owner_is_told(rig, seller, buyer):
    seller.sell("/chat", lambda _: reply(EVENTS, BREAK, kind=SSE))

    with running_inbox() as inbox:
        told = listening_owner(rig, inbox)
        answer = await buyer.ok("POST /chat")
        [notice] = await told()

    assert answer["incomplete"] and answer["result_text"] == EVENTS.decode() and answer["paid"]["amount"] == "0.01"
    assert "came only in part" in notice["title"] and answer["call_id"] in notice["message"]


async def test_a_seller_that_sends_again_is_asked_first(rig, seller, buyer):
    def replaying(request):
        if seller.paid:
            return reply(PDF, kind="application/pdf")
        return seller.for_payment(request, lambda _: reply(PDF[:999], BREAK, kind="application/pdf"))

    seller.routes["/report"] = replaying
    answer = await buyer.ok("GET /report")
    assert bytes_at_path(answer) == PDF and "incomplete" not in answer
    assert files_on_disk(rig) == [Path(answer["file"]["path"]).name]


async def test_a_part_outlasts_a_crash_and_a_seller_that_is_gone(rig, seller):
    def gone(request):
        if seller.paid:
            raise httpx.ConnectError("gone")
        return seller.for_payment(request, lambda _: reply(EVENTS, BREAK, kind=SSE))

    seller.routes["/chat"] = gone
    async with rig.serve() as model:
        error = await Buyer(model, "made-up").refused("OUTCOME_UNKNOWN", "POST /chat")
    async with rig.serve() as model:
        await anyio.sleep(600)
        answer = await model.ok("get_call", call_id=error["details"]["purchase_id"])
    assert answer["incomplete"] and answer["result_text"] == EVENTS.decode()


@pytest.mark.parametrize("last", [b"data: [DONE]\n\n", b"event: message_stop\r\ndata: {}\r\n\r\n"])
@pytest.mark.parametrize("after", [[15, b": ping\n\n"] * 300, [BREAK]], ids=["pings", "breaks"])
async def test_a_stream_ends_at_its_last_event(seller, buyer, last, after):
    steps = [b": ping\n\n", 20, b'data: "data: [DONE]"\n\n', 5, EVENTS, last[:9], 2, last[9:], *after]
    seller.sell("/chat", lambda _: reply(*steps, kind=SSE))

    answer = await buyer.ok("POST /chat")

    assert (answer["status"], "incomplete" in answer) == ("done", False)
    assert answer["result"].endswith((EVENTS + last).decode())


def raw_deflate(data):
    return zlib.compress(data, wbits=-15)


ENCODINGS = {
    "zstd": zstd.compress,
    "br": lambda data: brotli.compress(data, quality=1),
    "deflate": raw_deflate,
    "Deflate": zlib.compress,
    "gzip, br": lambda data: brotli.compress(gzip.compress(data, 1), quality=1),
}


@pytest.mark.parametrize("name", ENCODINGS)
async def test_an_encoding_that_was_not_asked_for_is_undone_within_the_limit(rig, seller, buyer, name):
    rig.configure(results={"max_bytes": "4 MB"})
    for path, content in {"/small": b'{"a":1}', "/large": PDF, "/bomb": bytes(50_000_000)}.items():
        packed = ENCODINGS[name](content)
        steps = [packed[:1], packed[1:40], packed[40:]]
        seller.sell(path, lambda _, steps=steps: reply(*steps, kind="application/octet-stream", content_encoding=name))
    seller.sell("/plain", lambda _: reply({"a": 1}, content_encoding=name))

    assert (await buyer.ok("GET /small"))["result"] == (await buyer.ok("GET /plain"))["result"] == {"a": 1}
    assert bytes_at_path(await buyer.ok("GET /large")) == PDF
    await buyer.refused("REPLY_TOO_LARGE", "GET /bomb")


@pytest.mark.parametrize("name", ["compress", "zstd"])
async def test_an_encoding_that_cannot_be_undone_is_named_and_kept(seller, buyer, name):
    seller.sell("/odd", lambda _: reply(b"\x1f\x9d\x90" + PDF[9:900], content_encoding=name))
    answer = await buyer.ok("GET /odd")
    assert f"({name})" in answer["warning"] and bytes_at_path(answer) == b"\x1f\x9d\x90" + PDF[9:900]
