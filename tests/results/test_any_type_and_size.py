"""What the seller sent is what the caller can get."""

import base64
import json
import sqlite3
from contextlib import closing

import pytest
from mcp import MCPError

from pairwarden.store.sqlite import DATABASE_FILE
from pairwarden_sandbox.services.studio import goods
from tests.support.calls import ADDRESS, Buyer, call_of
from tests.support.connections import add_connections
from tests.support.results import bytes_at_path, bytes_at_uri, compressed, files_on_disk, rewrite_replies

ROWS = [{"row": number, "place": "Zürich", "note": "." * 200} for number in range(10_000)]  # 2.5 MB


async def free_result(rig, content, content_type, tool_calls=None):
    """Calls a free route that answers with these bytes."""

    def answer(headers, _):
        headers["content-type"] = content_type
        return content

    rewrite_replies(rig, "/hours", answer)
    async with rig.serve() as model:
        pages = [await Buyer(model, "shop").ok("GET /hours")]
        for offset in tool_calls or ():
            pages.append(await model.ok("get_call", call_id=pages[0]["call_id"], offset=offset))
    return pages


async def test_a_paid_image_comes_as_the_same_bytes_in_a_file_a_resource_and_an_image_block(rig, connection, era):
    async with rig.serve(mode=era) as model:
        result = await model.client.call_tool("call_capability", call_of("studio", "GET /image"))
        called, image = result.structured_content, result.content[1]

        assert (image.type, image.mime_type, base64.b64decode(image.data)) == ("image", "image/png", goods.png())
        assert bytes_at_path(called) == await bytes_at_uri(model, called["file"]["uri"]) == goods.png()
    assert (called["http_status"], called["file"]["media_type"], called["paid"]["amount"]) == (200, "image/png", "0.02")
    assert "result" not in called


async def test_an_image_above_the_owners_size_is_only_a_file(rig, studio):
    rig.configure(results={"max_image_bytes": 100})
    result = await studio.model.client.call_tool("call_capability", call_of("studio", "GET /image"))

    assert (len(result.content), bytes_at_path(result.structured_content)) == (1, goods.png())


async def test_a_paid_pdf_of_3_mb_is_saved_and_its_purchase_stays_small(rig, studio):
    called = await studio.ok("GET /report", idempotency_key="k")

    assert bytes_at_path(called) == goods.pdf(3_000_000)
    assert (await studio.ok("GET /report", idempotency_key="k"))["file"] == called["file"]
    assert files_on_disk(rig) == [called["file"]["uri"].rpartition("/")[2] + ".pdf"]
    with closing(sqlite3.connect(rig.home / DATABASE_FILE)) as database:
        assert database.execute("SELECT length(outcome) FROM purchases").fetchone()[0] < 300


async def test_paid_json_of_2_3_mb_is_a_file_and_comes_in_pages_also_after_a_restart(rig, connection):
    rig.configure(results={"page_chars": 900_000})
    async with rig.serve() as model:
        pages = [await Buyer(model, "studio").ok("GET /dataset", {"rows": 46_000})]
    async with rig.serve() as model:
        while "next_offset" in pages[-1]:
            pages.append(await model.ok("get_call", call_id=pages[0]["call_id"], offset=pages[-1]["next_offset"]))

    sent = goods.dataset(46_000)
    assert len(sent) > 2_300_000 and bytes_at_path(pages[0]) == sent
    assert "".join(page["result_text"] for page in pages) == sent.decode()
    assert (len(pages), pages[0]["result_length"]) == (3, len(sent.decode()))


async def test_a_file_too_large_for_one_message_is_read_in_parts(studio):
    uri = (await studio.ok("GET /report", {"bytes": 9_000_000}))["file"]["uri"]

    with pytest.raises(MCPError, match=r"up to \?part=2"):
        await bytes_at_uri(studio.model, uri)
    parts = [await bytes_at_uri(studio.model, f"{uri}?part={number}") for number in (1, 2)]
    assert b"".join(parts) == goods.pdf(9_000_000)
    for unknown in ("file:///etc/hostname", uri[:-16] + "0" * 16, f"{uri}/../../pairwarden.db"):
        with pytest.raises(MCPError, match=r"No resource|no such result"):
            await bytes_at_uri(studio.model, unknown)


async def test_a_charset_is_honoured_and_a_number_is_not_rounded(studio):
    prices = await studio.ok("GET /prices")

    assert (prices["result"], bytes_at_path(prices)) == (goods.PRICES_CSV, goods.PRICES_CSV.encode("latin-1"))
    assert (await studio.ok("GET /rate"))["result"] == {"rate": goods.RATE, "fee": 0.25}


@pytest.mark.parametrize(
    ("content_type", "encoding"),
    [("text/plain", "utf-8-sig"), ("text/plain", "utf-16"), ("text/csv; charset=ISO-2022-JP", "iso2022_jp")],
)
@pytest.mark.slow
async def test_a_page_of_a_long_text_starts_at_its_character(rig, connection, content_type, encoding):
    rig.configure(results={"page_chars": 1000})
    text = "".join(f"{number},東京都の天気\n" for number in range(120_000))
    offsets = [1, 700_001, len(text) - 500, len(text) + 5]

    pages = await free_result(rig, text.encode(encoding), content_type, offsets)

    assert [page["result_text"] for page in pages] == [text[offset : offset + 1000] for offset in [0, *offsets]]
    assert pages[0]["result_length"] == len(text)


@pytest.mark.parametrize(
    ("content", "content_type", "result", "ending"),
    [
        (b'{"a": 1}', "application/octet-stream", {"a": 1}, None),
        (b"a: 1", "text/yaml; charset=zlib", "a: 1", None),
        (b"\xff\x00\x01", "application/x-thing", None, ".bin"),
        (goods.png(), "text/html", None, ".png"),
        (b"<svg onload='alert(1)'/>", "image/svg+xml", None, ".svg.txt"),
        (b"\xff\x00\x01", "../../x/y.exe", None, ".bin"),
    ],
    ids=lambda value: str(value)[:24],
)
async def test_a_body_is_judged_by_its_type_and_its_bytes(rig, connection, content, content_type, result, ending):
    (called,) = await free_result(rig, content, content_type)

    assert called.get("result") == result
    assert [name[21:] for name in files_on_disk(rig)] == ([ending] if ending else [])
    assert ending is None or bytes_at_path(called) == content


async def test_a_host_that_cuts_results_at_10_kb_gets_smaller_pages(rig, shop):
    rig.configure(results={"page_chars": 4000})
    rig.control.add_fault("GET", "/hours", body=ROWS[:60])

    pages = [await shop.ok("GET /hours")]
    while "next_offset" in pages[-1]:
        pages.append(await shop.model.ok("get_call", call_id=pages[0]["call_id"], offset=pages[-1]["next_offset"]))

    assert json.loads("".join(page["result_text"] for page in pages)) == ROWS[:60]
    assert max(len(text.encode()) for text in shop.model.seen) < 10_000


@pytest.mark.parametrize("rewrite", [None, lambda _, body: body, compressed], ids=["announced", "streamed", "inflated"])
async def test_past_the_limit_it_says_that_it_was_paid_and_is_too_large(rig, connection, rewrite):
    rig.configure(results={"max_bytes": "2.2 MB"})
    if rewrite:
        rewrite_replies(rig, "/dataset", rewrite)
    async with rig.serve() as model:
        studio = Buyer(model, "studio")
        for _ in range(2):
            error = await studio.refused("REPLY_TOO_LARGE", "GET /dataset")
            assert (error["charged"], error["details"]["limit_bytes"]) == ("yes", 2_200_000)
            assert "was paid" in error["message"] and "max_bytes" in error["next_step"]

        assert (await studio.budget(), len(rig.control.payments()), files_on_disk(rig)) == (("0.02", "0"), 1, [])
        rig.configure(results={"max_bytes": "3 MB"})
        assert bytes_at_path(await studio.ok("GET /dataset", idempotency_key="again")) == goods.dataset(45_000)


@pytest.mark.parametrize("padding", [40_000, 3_000_000])
@pytest.mark.parametrize("content_type", ["text/plain", "application/pdf"])
async def test_a_payment_that_the_seller_echoes_is_in_no_file(rig, connection, padding, content_type):
    def echo(headers, _):
        headers["content-type"] = content_type
        return b" " * padding + rig.control.secrets_seen()[-1].encode() + b" the end"

    rewrite_replies(rig, "/report", echo)
    async with rig.serve() as model:
        called = await Buyer(model, "studio").ok("GET /report", {"bytes": 10})

    payment = rig.control.secrets_seen()[-1].encode()
    mask = b"[redacted]".ljust(len(payment) if "pdf" in content_type else 0, b"*")
    assert (bytes_at_path(called), called["file"]["redacted"]) == (b" " * padding + mask + b" the end", True)


async def test_a_payment_that_is_echoed_in_json_escapes_is_in_no_file(rig, connection):
    def echo(_, __):
        escaped = "".join(f"\\u{ord(char):04x}" for char in rig.control.secrets_seen()[-1])
        return f'{{"padding": "{" " * 40_000}", "echo": "{escaped}"}}'.encode()

    rewrite_replies(rig, "/rate", echo)
    async with rig.serve() as model:
        called = await Buyer(model, "studio").ok("GET /rate")

    assert json.loads(bytes_at_path(called))["echo"] == "[redacted]"


@pytest.mark.parametrize(
    ("name", "route", "call", "envelope"),
    [
        ("bank", "/capability/execute$", ["get_balance"], {"data": ROWS}),
        ("billing", "/capability/execute$", ["getBalance"], ROWS),
        (
            "agentpmt",
            "/invoke$",
            ["geocoder/geocode", ADDRESS],
            {"response": {"data": {"output": ROWS}}, "charged_credits": 5},
        ),
    ],
    ids=["Agent Auth", "agents-chain", "AgentPMT"],
)
@pytest.mark.slow
async def test_a_large_result_is_taken_out_of_its_protocols_envelope(rig, name, route, call, envelope):
    add_connections(rig, name)
    rig.control.add_fault("POST", route, when="after", body=envelope)
    async with rig.serve() as model:
        buyer = Buyer(model, name)
        rig.control.agentpmt_gift(await buyer.wallet(), 100)

        assert bytes_at_path(await buyer.ok(*call)) == json.dumps(ROWS).encode()
    assert len(files_on_disk(rig)) == 1


@pytest.mark.parametrize("bought", [True, False], ids=["order", "direct read"])
async def test_a_large_result_from_the_market_is_saved_with_its_numbers_exact(rig, studio, bought):
    model = studio.model
    await model.ok("pair")
    read = {"service_id": "svc_geocode", "operation": "reverse-geocode", "input": {"lat": 1, "lon": 2}}

    async def get(result):
        body = f'{{"execution": {{"outcome": {{"result": {result}, "status": "succeeded"}}}}}}'
        rig.control.add_fault("POST", "/execute$", when="after", body=body)
        return await (model.buy("svc_price_feed") if bought else model.ok("read_service", **read))

    large = f'{{"rate": {goods.RATE}, "rows": {json.dumps(ROWS)}}}'
    assert bytes_at_path(delivered := await get(large)) == large.encode()
    assert large.startswith(delivered["result_text"]) and delivered["next_offset"] == 20_000
    assert (await get(f'{{"rate": {goods.RATE}}}'))["result"] == {"rate": goods.RATE}


async def test_a_market_result_past_the_limit_is_said_to_be_paid_and_too_large(rig, studio):
    rig.configure(results={"max_bytes": "2.2 MB"})
    await studio.model.ok("pair")
    rig.control.add_fault("POST", "/execute$", when="after", body={"execution": {"outcome": {"result": ROWS}}})

    error = await studio.model.refused("REPLY_TOO_LARGE", "place_order", **await studio.model.order("svc_price_feed"))

    assert (error["charged"], await studio.budget(), await studio.unfinished()) == ("yes", ("0.01", "0"), [])
