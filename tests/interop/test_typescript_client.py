"""The official TypeScript client, which throws away an error that does not fit a tool's output schema."""

import json
import subprocess

import pytest
from mcp import types

from pairwarden.tools.inventory import CONNECTION_TOOLS, TOOLS
from tests.support.market import SEARCH
from tests.support.peers import PEERS, node
from tests.support.rig import Model


class TypeScriptClient:
    def __init__(self, process):
        self.process = process
        self.tools = json.loads(process.stdout.readline())["tools"]
        self.progress = []

    async def call_tool(self, name, arguments):
        print(json.dumps({"name": name, "arguments": arguments}), file=self.process.stdin, flush=True)
        answer = json.loads(self.process.stdout.readline())
        assert "thrown" not in answer, answer
        self.progress = answer["progress"]
        return types.CallToolResult.model_validate(answer["result"])


@pytest.mark.quick
async def test_it_does_the_main_job_and_receives_every_kind_of_refusal(live):
    command = [node(), PEERS / "mcp_host.mjs", *live.command("serve")]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen(command, env=live.env, **pipes) as process:
        client = TypeScriptClient(process)
        model = Model(client)
        assert len(client.tools) == len(TOOLS) - len(CONNECTION_TOOLS.by_name)

        await model.refused("AGENT_PAIRING_REQUIRED", "search_market", **SEARCH)
        await model.ok("pair")
        order = await model.buy("svc_compute_gpu")
        assert (order["status"], order["paid"]["amount"], len(live.control.payments())) == ("confirmed", "4", 1)
        assert "paying" in client.progress

        async def order_is_refused(code, service, **arguments):
            return await model.refused(code, "place_order", **await model.order(service, **arguments))

        details = (await order_is_refused("AGENT_SPEND_LIMIT_EXCEEDED", "svc_compute_cluster"))["details"]
        assert (details["limit"], details["requested"], details["remaining"]) == ("5", "12", "6")
        assert len(details["alternatives"]) == 2
        await model.ok("update_pairing", daily_spend_limit="5", denied_service_ids=["svc_rtk"])
        assert "resets_at" in (await order_is_refused("AGENT_DAILY_LIMIT_EXCEEDED", "svc_compute_gpu"))["details"]
        await order_is_refused("AGENT_POLICY_DENIED", "svc_rtk")
        await order_is_refused("MAX_PRICE_EXCEEDED", "svc_price_feed", max_price=0)
        await order_is_refused("APPROVAL_REQUIRED", "svc_door")
        assert (await order_is_refused("ORDER_FAILED", "svc_price_feed", input={"symbol": "?"}))["charged"] == "yes"
        await model.refused("POLICY_EXCEEDS_OWNER", "update_pairing", daily_spend_limit="99")
        await model.refused("MACHINE_NOT_ALLOWED", "pair", machine_id="mach_other")
        await model.refused("ORDER_CLOSED", "dispute_order", order_id=order["order_id"], reason="Wrong.")
        for tool in client.tools:
            await model.refused("INVALID_ARGUMENTS", tool["name"], unknown=1)
        for code, reply in {
            "BRAND_NEW": {"code": "BRAND_NEW"},
            "UPSTREAM_UNAVAILABLE": {"status": 502, "body": "<html>", "times": 3},
            "RATE_LIMITED": {"status": 429, "headers": {"retry-after": "60"}},  # last, since it is remembered
        }.items():
            live.control.add_fault("GET", "/services$", **reply)
            await model.refused(code, "list_services")
        live.configure(limits={"daily": "lots"})
        await model.refused("NOT_CONFIGURED", "get_status")
    assert process.returncode == 0
