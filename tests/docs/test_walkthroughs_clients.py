"""Follows the guides for programs: every row of the table of errors, and the snippets."""

import re
import sys

import httpx
import pytest

from pairwarden.market.refusals import MARKET_CODES
from tests.market.test_errors import PUBLISHED
from tests.support.calls import call_of
from tests.support.connections import add_connections
from tests.support.peers import ROOT
from tests.support.reader import follows, wait_for
from tests.support.snippets import run_the_client_guide, snippets_of

GUIDE = ROOT / "docs" / "guides" / "test-a-client.md"
ROWS = re.findall(r"^\| `([A-Z0-9_]+)` \| ([a-z, ]+) \| ?`?(.*?)`? ?\|$", GUIDE.read_text(encoding="utf-8"), re.M)
*_, CALLS_CODE, SUSPENDED_CODE = snippets_of(GUIDE)


def test_every_error_of_the_market_has_a_row():
    assert {code for code, _, _ in ROWS} >= {*MARKET_CODES, *PUBLISHED}


@pytest.mark.parametrize(("code", "calls", "control"), ROWS, ids=[row[0] for row in ROWS])
async def test_a_row_causes_its_error(rig, code, calls, control):
    exec(CALLS_CODE, names := {})
    *earlier, (tool, arguments) = (names["CALLS"][name] for name in calls.split(", "))
    rig.add_chain()
    rig.configure(approvals={"device_actions": False})
    async with rig.serve() as model:
        for earlier_tool, given in earlier:
            await model.ok(earlier_tool, **given)
        if control:
            exec(f"control.{control}", {"control": rig.control})
        await model.refused(code, tool, **arguments)


async def test_a_suspended_call_is_approved(rig):
    turn_on, _, approve = SUSPENDED_CODE.splitlines()
    add_connections(rig, "billing", access_requests=True)
    exec(turn_on, {"control": rig.control})
    async with rig.serve() as model:
        pending = await model.ok("call_capability", **call_of("billing", "refund", {"invoiceId": "inv_1"}))
        assert pending["status"] == "pending"
        exec(approve, {"control": rig.control})
        assert (await model.ok("get_call", call_id=pending["call_id"]))["status"] == "done"


@pytest.mark.slow
def test_its_programs_run(tmp_path):
    run_the_client_guide(sys.executable, tmp_path)


@follows("guides/test-a-client.md")
def test_the_sandbox_command_serves_its_controls_only_when_asked(reader):
    reader.untried -= {"serve", "sandbox", "serve --sandbox"}  # they are only named
    for flag, status in (("--controls", 200), ("", 404)):
        with reader.start("sandbox --controls", swap={"8402": 0, "--controls": flag}) as sandbox:
            url = wait_for(sandbox, r"http://\S+")
            reply = httpx.post(f"{url}/_sandbox/set_machine", content='{"status": "blocked"}', trust_env=False)
        assert (reply.status_code, reply.text == '{"result":null}') == (status, status == 200)


@follows("guides/use-a-framework.md")
async def test_a_short_wait_is_set_as_the_framework_guide_says(reader, agent):
    """`tests/hosts` runs its examples and its pipe."""
    reader.untried.remove("serve --sandbox")
    reader.add_settings("wait")
    assert (await agent.ok("call_capability", **call_of("studio", "POST /slow?seconds=30")))["status"] == "pending"


@pytest.mark.slow
def test_the_fixture_has_an_owner_and_refuses_a_wrong_setting(pairwarden_sandbox, monkeypatch):
    monkeypatch.setenv("PAIRWARDEN_DAILY_LIMIT", "999")
    pairwarden_sandbox.configure(limits={"daily": "7"})

    assert "7.00" in pairwarden_sandbox.owner("limits")
    with pytest.raises(Exception, match="write daily"):
        pairwarden_sandbox.configure(limits={"dayly": "7"})
    with pytest.raises(RuntimeError, match="No approval has that id"):
        pairwarden_sandbox.owner("approve", "apr_none", "--yes")
