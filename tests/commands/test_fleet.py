"""Agents that connect over HTTP."""

import csv
import json
import signal

import httpx

from pairwarden_sandbox import MACHINE_ID
from tests.commands.inventory import runs
from tests.support.fleet import ACCEPT, bearer, tool_call

PROFILE = ("--machine", MACHINE_ID, "--per-transaction", "1", "--daily", "2")


@runs("agents add", "serve", "agents set", "agents token", "agents revoke")
def test_a_running_server_follows_an_agent_from_its_first_token_to_its_end(owner):
    first = owner.json("agents", "add", "rover", *PROFILE)["token"]
    with owner.start("serve", "--http", "--port", "0", stop=signal.SIGTERM) as server:
        url = json.loads(server.prints(r'.*"listening".*'))["url"]

        def daily_limit(token):
            """Or the HTTP status of a refusal."""
            request = {"json": tool_call("get_status"), "headers": ACCEPT | bearer(token)}
            reply = httpx.post(url, **request, trust_env=False, timeout=120)
            return (
                reply.status_code if reply.is_error else reply.json()["result"]["structuredContent"]["limits"]["daily"]
            )

        assert daily_limit(first) == "2"
        assert owner.json("agents", "set", "rover", "--daily", "3")["daily"] == "3"
        second = owner.json("agents", "token", "rover", "--yes")["token"]
        assert (daily_limit(first), daily_limit(second)) == (401, "3")
        assert "rover is revoked" in owner.run("agents", "revoke", "rover")
        assert daily_limit(second) == 401


@runs("agents import", "agents list", "agents wallets")
def test_agents_from_a_file_get_a_wallet_each(owner):
    file = owner.write(
        "agents.csv", f"name,machine,per-transaction,daily\nant,{MACHINE_ID},1,2\nbee,{MACHINE_ID},1,4\n"
    )
    tokens = list(csv.DictReader(owner.run("agents", "import", file).splitlines()))
    assert [row["name"] for row in tokens] == ["ant", "bee"] and len({row["token"] for row in tokens}) == 2

    assert f"bee active token {MACHINE_ID} 1 4" in " ".join(owner.run("agents").split())

    wallets = owner.run("agents", "wallets")
    for name in ("ant", "bee"):
        [wallet] = (key for key in owner.in_process.json("keys", "--agent", name)["keys"] if key["purpose"] == "wallet")
        assert wallet["address"] in wallets
