"""The owner saves a small result as the seller's own bytes. The model is shown its value."""

import json
import sqlite3
from contextlib import closing

import pytest

from pairwarden import redaction
from pairwarden.owner import history
from pairwarden.owner.archiving import archive_orders
from pairwarden.owner.goods import export_result
from pairwarden.store.sqlite import DATABASE_FILE
from tests.support.calls import ADDRESS, Buyer
from tests.support.connections import add_connections
from tests.support.results import files_on_disk, rewrite_replies

BOM = b"\xef\xbb\xbf"
NUMBERS = b'{ "price": 1.10, "n": 1e3, "n": -0,\r\n "big": 123456789012345678901234567890.5, "u": "\\u00fc\\/" }\n'
NUMBERS_READ = {"price": 1.1, "n": 0, "big": "123456789012345678901234567890.5", "u": "ü/"}


async def bought(rig, content, content_type):
    def answer(headers, _):
        headers["content-type"] = content_type
        return content() if callable(content) else content

    rewrite_replies(rig, "/rate", answer)
    async with rig.serve() as model:
        return await Buyer(model, "studio").ok("GET /rate")


async def saved(rig, handle):
    async with rig.runtime() as runtime:
        _, export = await export_result(runtime, handle)
        content = b"".join([data async for data in export.content])
    assert export.size == len(content)
    return content, export.extension


@pytest.mark.parametrize(
    ("content", "content_type", "shown", "ending"),
    [
        (BOM + b"<p>Z\xc3\xbcrich</p>", "text/html", "<p>Zürich</p>", "html.txt"),
        (NUMBERS, "application/json", NUMBERS_READ, "json"),
        (BOM + NUMBERS, "application/geo+json", NUMBERS_READ, "json"),
        (NUMBERS, "application/octet-stream", NUMBERS_READ, "json"),
        (b'"a text"', "application/json", "a text", "json"),
        (b"a,b\r\n1.10,2\r\n", "text/csv; charset=latin-1", "a,b\r\n1.10,2\r\n", "csv"),
        (b"1.10\n", "text/csv", 1.1, "csv"),
        (b"<a b='1'/>", "application/xml", "<a b='1'/>", "xml.txt"),
        (b"# Title\n", "text/markdown", "# Title\n", "md"),
        (b'{"a": 1}\n{"a": 2}\n', "application/x-ndjson", '{"a": 1}\n{"a": 2}\n', "jsonl"),
        (b"", "text/csv", None, "csv"),
    ],
    ids=lambda value: str(value)[:24],
)
async def test_it_is_saved_as_it_came_and_needs_no_file(rig, connection, content, content_type, shown, ending):
    called = await bought(rig, content, content_type)

    assert await saved(rig, called["call_id"]) == (content, ending)
    assert (called["result"], called.keys() & {"file", "original"}, files_on_disk(rig)) == (shown, set(), [])


async def test_in_another_charset_it_is_saved_from_a_file_whose_own_name_stays(rig, connection):
    content = "# Zürich".encode("utf-16")
    called = await bought(rig, content, "text/markdown")

    assert (called["result"], await saved(rig, called["call_id"])) == ("# Zürich", (content, "md"))
    assert called["file"]["path"].endswith(".txt")


async def test_a_secret_that_only_the_sellers_bytes_hold_is_not_kept(rig, connection):
    written = '{{"echo": "{}", "echo": 1.10}}'.format
    called = await bought(rig, lambda: written(rig.control.secrets_seen()[-1]).encode(), "application/json")

    assert await saved(rig, called["call_id"]) == (written("[redacted]").encode(), "json")


async def test_a_result_that_reads_back_the_same_is_stored_once(rig, connection):
    called = await bought(rig, b'{"a":1}', "application/json")

    with closing(sqlite3.connect(rig.home / DATABASE_FILE)) as database:
        (stored,) = database.execute("SELECT outcome FROM purchases").fetchone()
    assert json.loads(stored) == {"http_status": 200, "result": {"a": 1}}
    assert await saved(rig, called["call_id"]) == (b'{"a":1}', "json")


async def test_the_bytes_go_into_the_archive_with_the_result(rig, connection, tmp_path):
    called = await bought(rig, NUMBERS, "application/json")

    async with rig.runtime() as runtime:
        assert "original" not in (await history.story(runtime, called["call_id"])).as_dict()["outcome"]
        archive = (await archive_orders(runtime, runtime.clock() + 1, tmp_path)).file

    assert json.loads(archive.read_text())["outcome"]["original"]["text"].encode() == NUMBERS
    content, ending = await saved(rig, called["call_id"])
    assert archive.name.encode() in content and ending == "txt"


PADDINGS = pytest.mark.parametrize(
    ("inside", "beside"), [(0, 0), (40_000, 0), (0, 40_000), (0, 3_000_000)], ids=["small", "file", "long", "streamed"]
)


def written(inside):
    return NUMBERS.decode().strip().replace('"u"', f'"pad": "{"." * inside}", "u"')


@PADDINGS
async def test_a_result_in_the_markets_envelope_is_saved_as_it_was_written(rig, inside, beside):
    result = written(inside)
    outcome = f'{{"result": 1, "status": "succeeded", "r\\u0065sult" : {result} , "pad": "{" " * beside}"}}'
    rig.control.add_fault("POST", "/execute$", when="after", body=f'\ufeff{{"execution": {{"outcome": {outcome}}}}}')
    async with rig.serve() as model:
        await model.ok("pair")
        order = await model.buy("svc_price_feed")

    assert await saved(rig, order["order_id"]) == (result.encode(), "json")
    assert inside or order["result"] == NUMBERS_READ | {"pad": ""}


async def from_agentpmt(rig, output):
    add_connections(rig, "agentpmt")
    body = f'{{"response": {{"data": {{"output": {output}}}}}, "charged_credits": 5}}'
    rig.control.add_fault("POST", "/invoke$", when="after", body=body)
    async with rig.serve() as model:
        buyer = Buyer(model, "agentpmt")
        rig.control.agentpmt_gift(await buyer.wallet(), 100)
        return await buyer.ok("geocoder/geocode", ADDRESS)


@pytest.mark.parametrize("output", [written(0), written(40_000), written(0).replace(" ", " " * 4000)], ids=len)
async def test_a_result_in_agentpmts_envelope_is_saved_as_it_was_written(rig, output):
    called = await from_agentpmt(rig, output)

    assert await saved(rig, called["call_id"]) == (output.encode(), "json")
    assert ("result" in called) == ("..." not in output)


async def test_the_tokens_in_a_result_are_not_saved_and_displace_no_secret_of_ours(rig):
    redaction.remember(ours := "¤sent-before-the-call")
    jobs = [{"access_token": f"token-of-job-{number:06}"} for number in range(2 * redaction.MAX_SHORT_LIVED)]
    called = await from_agentpmt(rig, json.dumps(jobs))

    assert b"token-of-job" not in (await saved(rig, called["call_id"]))[0]
    assert redaction.scrub(ours) == redaction.REDACTED
