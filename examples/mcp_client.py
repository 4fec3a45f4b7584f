"""Buys from the sandbox with no model: `pip install mcp`, then `python mcp_client.py`."""

import asyncio
import uuid

from mcp import Client, StdioServerParameters

SERVER = StdioServerParameters(command="pairwarden", args=["serve", "--sandbox"])


async def main():
    async with Client(SERVER) as client:

        async def call(tool, **arguments):
            return (await client.call_tool(tool, arguments)).structured_content

        await call("pair")
        order = {"service_id": "svc_price_feed", "operation": "get-price", "input": {"symbol": "PEAQ"}}
        order["idempotency_key"] = uuid.uuid4().hex  # with the same key, a repeat never pays twice

        answer = await call("place_order", **order)
        while not answer["ok"] and answer["error"]["code"] == "APPROVAL_REQUIRED":
            print(answer["error"]["next_step"], flush=True)
            await call("wait_for_owner", id=answer["error"]["details"]["approval_id"])
            answer = await call("place_order", **order)
        while answer.get("status") == "pending":
            answer = await call("get_order", order_id=answer["purchase_id"])
        if not answer["ok"]:
            raise SystemExit("{code}: {message} {next_step}".format(**answer["error"]))

        print("Paid", answer["paid"]["amount"], answer["paid"]["currency"])
        print(answer.get("result_text", answer.get("result")), end="")
        while "next_offset" in answer:  # a long result comes in pages
            answer = await call("get_order", order_id=answer["purchase_id"], offset=answer["next_offset"])
            print(answer["result_text"], end="")
        print()


asyncio.run(main())
