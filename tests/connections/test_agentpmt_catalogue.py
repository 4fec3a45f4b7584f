"""AgentPMT's catalogue, which may come in pages and may be large."""

import pytest

from tests.support.calls import ADDRESS, PLACE, Buyer
from tests.support.connections import add_connections

TOOLS = ("GET", "/tools$")


@pytest.fixture
async def pmt(rig):
    add_connections(rig, "agentpmt", allow=["*/*"])
    async with rig.serve() as model:
        buyer = Buyer(model, "agentpmt")
        rig.control.agentpmt_gift(await buyer.wallet(), 1000)
        yield buyer


async def listed(pmt):
    page = await pmt.model.ok("list_capabilities", connection="agentpmt")
    return [entry["capability"] for entry in page["capabilities"] if entry["capability"] != "invoke"]


def queries(rig):
    return [request["query"] for request in rig.control.requests(*TOOLS)]


async def test_a_paged_catalogue_is_followed_and_not_read_for_every_call(rig, pmt):
    rig.control.tune("agentpmt", page_size=2)

    assert "satellite-imagery/capture" in await listed(pmt)
    for _ in range(3):
        await pmt.ok("geocoder/geocode", ADDRESS)
        rig.pass_time(10)
    assert queries(rig) == ["", "cursor=2", "cursor=4"]


async def test_an_old_price_is_checked_on_the_tools_own_page_alone(rig, pmt):
    rig.control.tune("agentpmt", page_size=2)
    await listed(pmt)
    rig.control.tune("agentpmt", prices={"satellite-imagery/capture": 600})
    rig.control.clear_requests()
    rig.pass_time(61)

    await pmt.refused("AGENT_SPEND_LIMIT_EXCEEDED", "satellite-imagery/capture", PLACE)
    assert queries(rig) == ["cursor=4"]


@pytest.mark.parametrize(
    ("paging", "query"),
    [
        ({"nextCursor": "a b"}, "cursor=a%20b"),
        ({"pagination": {"page": 1, "total_pages": 2}}, "page=2"),
        ({"has_more": True, "offset": 0}, "offset=1"),
        ({"total": 2}, "page=2"),
        ({"links": {"next": "/agentpmt/api/external/tools?after=one"}}, "after=one"),
    ],
)
async def test_each_usual_way_of_paging_is_followed(rig, pmt, paging, query):
    for name, fields in (("one", paging), ("two", {})):
        rig.control.add_fault(*TOOLS, body={"tools": [{"product_id": name, "actions": ["run"]}], **fields})

    assert await listed(pmt) == ["one/run", "two/run"]
    assert queries(rig) == ["", query]


async def test_a_service_that_ignores_paging_is_not_asked_for_ever(rig, pmt):
    body = {"tools": [{"product_id": "one", "actions": ["run"]}], "has_more": True}
    rig.control.add_fault(*TOOLS, body=body, times=None)

    assert (await listed(pmt), len(queries(rig))) == (["one/run"], 2)


async def test_arguments_against_a_tools_schema_are_not_sent_unless_the_check_is_skipped(rig, pmt):
    call = {"connection": "agentpmt", "capability": "geocoder/geocode", "arguments": dict.fromkeys(ADDRESS, 7)}

    refusal = await pmt.model.refused("INVALID_ARGUMENTS", "call_capability", **call)

    assert "must be of type string" in refusal["message"] and refusal["charged"] == "no"
    assert rig.control.requests("POST", "/invoke$") == []
    await pmt.model.call("call_capability", **call, skip_input_check=True)
    assert len(rig.control.requests("POST", "/invoke$")) == 1
