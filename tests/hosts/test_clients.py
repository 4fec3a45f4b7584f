"""What differs by the name of the client. `real/` shows that each host needs it; this, that the others are spared."""

import json
from contextlib import asynccontextmanager
from pathlib import Path

import pytest
from mcp import MCPError, types

from tests.hosts.real.scripts import LONG_CONTRACT, LONG_DOCUMENT, PRICE, ROWS
from tests.support.calls import call_of
from tests.support.connections import add_connections
from tests.support.results import sha256

CODEX, GEMINI, UNKNOWN = "codex-mcp-client", "gemini-cli-mcp-client", "another-host"
NAMES = ["claude-code", CODEX, GEMINI, "opencode", UNKNOWN]


@pytest.fixture
def host(rig, era):
    add_connections(rig, "studio")

    @asynccontextmanager
    async def host(name, **options):
        async with rig.serve(mode=era, client_info=types.Implementation(name=name, version="1"), **options) as model:
            await model.ok("pair")
            yield model

    return host


@pytest.mark.parametrize("result", [ROWS, "漢" * 19_000, '"\\\n' * 9000], ids=["rows", "Chinese", "escapes"])
@pytest.mark.parametrize(("name", "most"), [(CODEX, 10_000), ("opencode", 26_000)])
async def test_a_page_is_counted_in_bytes_as_sent(rig, host, name, most, result):
    rig.control.set_service("svc_price_feed", result={"all": result})
    async with host(name) as model:
        pages = [await model.ok("place_order", **PRICE)]
        while "next_offset" in pages[-1]:
            pages.append(await model.ok("get_order", order_id=pages[0]["order_id"], offset=pages[-1]["next_offset"]))
    assert json.loads("".join(page["result_text"] for page in pages)) == {"all": result}
    assert 0.8 * most < max(len(text.encode()) for text in model.seen) <= most


async def test_an_unknown_client_keeps_pages_of_20000_characters(rig, host):
    rig.control.set_service("svc_price_feed", result=ROWS)
    async with host(UNKNOWN) as model:
        assert len((await model.ok("place_order", **PRICE))["result_text"]) == 20_000


async def test_the_catalogue_comes_in_pages_that_fit_too(rig, host):
    async with host(UNKNOWN) as model:
        everything = (await model.ok("list_services", limit=100))["services"]
    async with host(CODEX) as model:
        first = await model.ok("list_services", limit=100)
        rest = await model.ok("list_services", limit=100, cursor=first["next_cursor"])
    assert first["services"] + rest["services"] == everything


@pytest.mark.parametrize("name", NAMES)
async def test_structured_content_is_left_out_only_where_it_does_harm(host, name):
    async with host(name) as model:
        image = await model.client.call_tool("call_capability", call_of("studio", "GET /image"))
        error = await model.client.call_tool("get_order", {"order_id": "none"})
    assert [block.type for block in image.content] == ["text", "image"]
    assert (image.structured_content is None, error.structured_content is None) == (name == CODEX, name == GEMINI)
    assert error.is_error and '"code":"NOT_FOUND"' in error.content[0].text


@pytest.mark.parametrize("name", NAMES)
async def test_a_small_pdf_is_embedded_only_where_a_model_gets_it_as_a_file(host, name):
    async with host(name) as model:
        small, large = [
            await model.client.call_tool("call_capability", call_of("studio", "GET /report", {"bytes": size}))
            for size in (20_000, 800_000)
        ]
    takes_files = name not in (CODEX, UNKNOWN)
    assert (len(small.content), len(large.content)) == (1 + takes_files, 1)
    assert ("deliver_to" in large.structured_content["file"].get("note", "")) == takes_files


async def test_paid_files_are_copied_to_deliver_to_and_never_replaced(rig, host, tmp_path):
    rig.configure(results={"deliver_to": str(folder := tmp_path / "work" / "paid")})
    async with host("opencode") as model:
        call = await model.ok("call_capability", **call_of("studio", "GET /report"))
        copy = Path(call["file"]["path"])
        assert (copy.parent, copy.suffix, sha256(copy.read_bytes())) == (folder, ".pdf", call["file"]["sha256"])
        assert "note" not in call["file"]

        copy.write_text("the agent's notes")
        await model.ok("get_call", call_id=call["call_id"])
        assert [file.read_text() for file in folder.iterdir()] == ["the agent's notes"]


async def test_a_folder_that_cannot_be_written_loses_nothing(rig, host, tmp_path):
    (tmp_path / "a file").touch()
    rig.configure(results={"deliver_to": str(tmp_path / "a file" / "paid")})
    async with host(UNKNOWN) as model:
        file = (await model.ok("call_capability", **call_of("studio", "GET /report")))["file"]
    assert "deliver_to" in file["not_delivered"] and sha256(Path(file["path"]).read_bytes()) == file["sha256"]


@pytest.mark.parametrize("folder", ["${HOME}/paid", "$HOME/paid", "%USERPROFILE%/paid", "", 7])
async def test_a_folder_that_is_not_one_is_refused(rig, folder):
    rig.configure(results={"deliver_to": folder})
    async with rig.serve() as model:
        assert "deliver_to" in (await model.refused("NOT_CONFIGURED", "get_status"))["message"]


async def test_results_are_listed_as_resources(host, era):
    async with host(UNKNOWN) as model:
        assert (await model.client.list_resources()).resources == []
        file = (await model.ok("call_capability", **call_of("studio", "GET /image")))["file"]
        [listed] = (await model.client.list_resources()).resources
        [template] = (await model.client.list_resource_templates()).resource_templates
        with pytest.raises(MCPError) as missing:
            await model.client.read_resource("pairwarden://results/file_0000000000000000")
    assert (str(listed.uri), listed.mime_type, listed.size) == (file["uri"], "image/png", file["bytes"])
    assert file["uri"].startswith(template.uri_template.partition("{")[0])
    assert missing.value.code == (-32002 if era == "legacy" else -32602)


async def test_with_no_instructions_the_tools_and_results_carry_the_rules(rig, host):
    async with host(UNKNOWN) as model:
        told = {tool.name: tool.description for tool in (await model.client.list_tools()).tools}
        assert "never ask for or pass a key" in told["find_services"] and "Never open" in told["wait_for_owner"]
        for opening in (told["find_services"], model.client.instructions.partition("\n\n")[0]):
            assert "weather forecast" in opening

        rig.control.add_fault("GET", "/market/orders$", code="VALIDATION_ERROR")
        marked = [
            await model.call("list_orders"),
            await model.ok("place_order", **PRICE),
            await model.ok("list_services"),
        ]
        assert all("seller's text" in answer["untrusted"] for answer in marked)
        assert "untrusted" not in await model.ok("get_status")


async def whole(model, tool, **arguments):
    pages = [await model.ok(tool, **arguments)]
    while "next_offset" in pages[-1]:
        pages.append(await model.ok(tool, **arguments, offset=pages[-1]["next_offset"]))
    return json.loads("".join(page["result_text"] for page in pages))


async def test_a_long_contract_fits_in_a_search_and_comes_in_pages(rig, host):
    for number in range(25):
        rig.control.set_service(f"svc_feed_{number}", listing=LONG_CONTRACT)
    search = {"service_type": "oracle.price-feed", "max_results": 25}
    async with host(UNKNOWN) as model:
        described = await model.ok("describe_service", service_id="svc_feed_0")
    async with host(CODEX) as model:
        assert (await whole(model, "describe_service", service_id="svc_feed_0")).items() <= described.items()
        found = await model.ok("search_market", **search)
        await model.ok("find_services", query="price of a crypto asset")
    assert len(found["quotes"]) > 5 and found["next_step"].startswith(f"{25 - len(found['quotes'])} more")
    assert any("describe_service" in quote.get("input_notes", "") for quote in found["quotes"])
    assert max(len(text.encode()) for text in model.seen) <= 10_000


async def test_long_guidance_and_a_long_schema_come_in_pages(rig, host):
    rig.control.add_fault("GET", "/studio/openapi.json$", body=LONG_DOCUMENT, times=None)
    async with host(CODEX) as model:
        listed = await model.ok("list_capabilities", connection="studio")
        guidance = await whole(model, "list_capabilities", connection="studio", query="guidance")
        [route] = (await whole(model, "list_capabilities", connection="studio", query="POST /slow"))["capabilities"]
        await model.ok("find_services", query="slow")
    assert '"guidance"' in listed["guidance"] and guidance == {"guidance": "漢" * 7000}
    assert len(route["arguments"]["properties"]) == 30
    assert max(len(text.encode()) for text in model.seen) <= 10_000
