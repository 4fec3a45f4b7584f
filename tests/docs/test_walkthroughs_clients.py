"""Follows the guides for programs: every row of the table of errors, and the snippets."""

import json
import re
import shutil
import subprocess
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


@pytest.mark.slow
async def test_the_embedded_sandbox_starts_afresh_once_its_folder_is_deleted(live):
    async def spent():
        async with live.serve("--sandbox") as model:
            await model.ok("pair")
            await model.buy("svc_price_feed")
            return (await model.limits())["spent"]

    assert [await spent(), await spent()] == ["0.01", "0.02"]
    shutil.rmtree(live.home / re.search(r"delete `(\w+)` in Pairwarden's folder", GUIDE.read_text())[1])
    assert await spent() == "0.01"


@pytest.mark.slow
def test_the_sandbox_command_starts_afresh_once_its_state_is_deleted(live, tmp_path):
    def ask(control, **arguments):
        command = live.command("sandbox", "--controls", "--port", "0", "--state-dir", str(tmp_path / "state"))
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as sandbox:
            try:
                url = wait_for(sandbox, r"http://\S+")
                given = {"address": "0x" + "11" * 20, **arguments}
                return httpx.post(f"{url}/_sandbox/{control}", json=given, trust_env=False).json()["result"]
            finally:
                sandbox.kill()

    ask("set_balance", usdc="7")
    assert ask("balance") == "7"
    shutil.rmtree(tmp_path / "state")
    assert ask("balance") == "100"


async def test_agentpmts_tables_of_workflows_and_jobs_can_be_followed(rig):
    page = (ROOT / "docs" / "reference" / "agentpmt.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `((?:workflow|job)_\w+)` \| ?`?(.*?)`? ?\|(.*)\|$", page, re.M)
    add_connections(rig, "agentpmt")
    async with rig.serve() as model:
        for capability, arguments, gives in rows:
            said = "".join(model.seen)
            ids = dict(reversed(re.findall(r'"(\w+_id)":"([\w-]+)"', said)))
            given = {name: ids[name] if v == "..." else v for name, v in json.loads(arguments or "{}").items()}
            if capability == "job_status":
                rig.control.agentpmt_review_job(given["job_id"])
            await model.ok("call_capability", **call_of("agentpmt", capability, given))
            assert all(f'"{name}"' in model.seen[-1] for name in re.findall(r"`(\w+)`", gives)), capability
    assert len(rows) == 9
