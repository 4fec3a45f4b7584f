"""Every tool, through a real server on stdio."""

import sys

import anyio
from mcp import Client, StdioServerParameters
from mcp.client.stdio import stdio_client

from pairwarden_sandbox.services import CONNECTIONS
from tests.compatibility.facts import shape

JOB = {"image": "route-planner:2"}
HALL = {"deviceId": "sensor-hall", "resource": "temperature"}


async def visit(tour):
    server = StdioServerParameters(command=sys.executable, args=["-m", "pairwarden", "serve"], env=tour.env)
    with (tour.folder / "stderr.log").open("w", encoding="utf-8") as log:
        async with Client(stdio_client(server, errlog=log)) as client:
            tour.tools = {tool.name: tool.input_schema for tool in (await client.list_tools()).tools}
            for prompt in (await client.list_prompts()).prompts:
                tour.facts["prompts"] |= {f"{prompt.name}({each.name})" for each in prompt.arguments}
            agent = Agent(tour, client)
            await agent.buy_on_the_market()
            await agent.call_connections()
            await agent.call("get_status")
            await agent.call("update_pairing", status="paused")
            await agent.call("update_pairing", status="active", daily_spend_limit="9")
            await agent.follow_a_device()
            await agent.wait_for_the_owner()
            await agent.look_across_sources()
            await agent.follow_a_slow_order()


class Agent:
    def __init__(self, tour, client):
        self.tour, self.client, self.facts, self.ids = tour, client, tour.facts, tour.ids

    async def call(self, tool, expected=None, /, **arguments):
        """`expected` is the code of a refusal."""
        body = (await self.client.call_tool(tool, arguments)).structured_content
        outcome = "ok" if body["ok"] else body["error"]["code"]
        assert outcome == (expected or "ok"), (tool, arguments, body)
        self.facts["results"] |= set(shape(body, f"{tool} {outcome}"))
        return body

    async def order(self, service_type, service_id, given, expected=None, **arguments):
        quotes = (await self.call("search_market", service_type=service_type, max_results=25))["quotes"]
        quote = next(quote for quote in quotes if quote["service_id"] == service_id)
        return await self.call("place_order", expected, quote_id=quote["quote_id"], input=given, **arguments)

    async def buy_on_the_market(self):
        call, order = self.call, self.order
        await call("get_status")
        await call("pair", challenge_id=(await call("request_challenge"))["challenge_id"])
        await call("revoke_pairing")
        await call("pair")
        await call("list_services", limit=2)
        for service in (await call("list_services", limit=100))["services"]:
            self.facts["sandbox services"].add(service["service_id"])
            described = await call("describe_service", service_id=service["service_id"])
            operations = {each["operation"] for each in described["operations"]}
            self.facts["sandbox services"] |= {f"{service['service_id']} {name}" for name in operations}
        await call("read_service", service_id="svc_door", operation="list-devices")
        bought = await order("oracle.price-feed", "svc_price_feed", {"symbol": "PEAQ"})
        self.ids["purchase"] = bought["purchase_id"]
        await call("get_order", order_id=bought["order_id"])
        await order("storage.object", "svc_storage", {"key": "a.txt", "content": "text"})
        await order("network.partner-console", "svc_partner_console", {})
        kept = await order("oracle.price-feed", "svc_price_feed", {"symbol": "ETH"}, keep_open=True)
        await call("confirm_order", order_id=kept["order_id"])
        kept = await order("compute.marketplace", "svc_compute_cpu", JOB, keep_open=True)
        await call("dispute_order", order_id=kept["order_id"], reason="The job gave no route.")
        await call("list_orders", limit=2)
        await call("get_order", "NOT_FOUND", order_id="pur_0000000000000000")
        await call("search_market", "INVALID_ARGUMENTS")
        await order("oracle.price-feed", "svc_price_feed", {"symbol": "BTC"}, "MAX_PRICE_EXCEEDED", max_price="0.0001")
        await order("compute.marketplace", "svc_compute_cluster", JOB, "AGENT_SPEND_LIMIT_EXCEEDED")
        escrow = await order("machine.commerce", "svc_charging", {"kwh": 5}, "PAYMENT_ACTION_REQUIRED")
        self.ids["escrow"] = escrow["error"]["details"]["purchase_id"]
        door = {"deviceId": "door-front", "action": "OPEN"}
        waiting = await order("device.control", "svc_door", door, "APPROVAL_REQUIRED")
        self.ids["approval"] = waiting["error"]["details"]["approval_id"]

    async def call_connections(self):
        for name in CONNECTIONS:
            await self.call("connect", connection=name)
            for each in (await self.call("list_capabilities", connection=name))["capabilities"]:
                self.facts["sandbox services"].add(f"{name} {each['capability']}")
        for name, capability, arguments in (
            ("shop", "GET /hours", {}),
            ("weather", "GET /weather", {"city": "Berlin"}),
            ("bank", "get_balance", {"account": "main"}),
            ("shop", "GET /weather", {"city": "Berlin"}),
        ):
            called = await self.call("call_capability", connection=name, capability=capability, arguments=arguments)
        await self.call("get_call", call_id=called["call_id"])
        await self.call("call_capability", "CAPABILITY_NOT_ALLOWED", connection="shop", capability="DELETE /hours")

    async def follow_a_device(self):
        sensors = {"service_id": "onem2m:depot:access:native", "operation": "subscribe-events"}
        subscribed = await self.call("place_order", **sensors, input=HALL)
        self.tour.control.report_reading(21.5)
        await self.call("read_events", subscription_id=subscribed["subscription_id"])

    async def wait_for_the_owner(self):
        for decision, door, expected in (("approve", "door-back", None), ("deny", "door-side", "APPROVAL_DENIED")):
            given = {"deviceId": door, "action": "OPEN"}
            asked = await self.order("device.control", "svc_door", given, "APPROVAL_REQUIRED", skip_input_check=True)
            approval = asked["error"]["details"]["approval_id"]
            await anyio.to_thread.run_sync(self.tour.command, decision, approval, "--yes")
            await self.call("wait_for_owner", expected, id=approval)

    async def follow_a_slow_order(self):
        self.tour.control.add_fault("POST", "/execute$", stall=True)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(self.order, "oracle.price-feed", "svc_price_feed", {"symbol": "BTC"})
            await anyio.to_thread.run_sync(self.tour.wait_for_stall)
            unfinished = (await self.call("get_status"))["unfinished_purchases"]
            [slow] = (each["purchase_id"] for each in unfinished if each["seller_id"] == "svc_price_feed")
            await self.call("get_order", order_id=slow)
            self.tour.control.release()

    async def look_across_sources(self):
        call = self.call
        picture = await call("call_capability", connection="studio", capability="GET /image")
        await self.client.read_resource(picture["file"]["uri"])
        self.facts["results"].add(f"a file's uri starts with {picture['file']['uri'].rpartition('/')[0]}")
        self.tour.control.agentpmt_gift((await call("get_status"))["addresses"]["wallet"], 100)
        place = {"address": "Alexanderplatz"}
        await call("call_capability", connection="agentpmt", capability="geocoder/geocode", arguments=place)
        await call("get_order", order_id=self.ids["escrow"])
        for query in ("price feed", "weather", "compute"):
            await call("find_services", query=query)
        await call("find_services", query="compute", max_price="2")
        await call("get_balance")
        await call("list_purchases")
