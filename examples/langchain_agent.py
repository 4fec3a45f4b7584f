"""Buys from the sandbox.

`pip install "langchain[mcp]" langchain-openai`, set OPENAI_API_KEY, then `python langchain_agent.py "TASK"`.
"""

import asyncio
import sys

from fastmcp import Client
from fastmcp.client.elicitation import ElicitResult
from fastmcp.client.transports import StdioTransport
from langchain.agents import create_agent
from langchain.mcp import MCPAdapter


async def show_no_prompt(*_):
    """The model then passes on the owner's link, and waits. Without this, an approval interrupts the run."""
    return ElicitResult(action="cancel")


async def main(task):
    server = StdioTransport("pairwarden", ["serve", "--sandbox"], keep_alive=False)
    # Inside this block one server takes every call, so a link for an approval works.
    async with MCPAdapter(Client(server, elicitation_handler=show_no_prompt)) as pairwarden:
        agent = create_agent("openai:gpt-5", await pairwarden.list_tools())
        answer = await agent.ainvoke({"messages": [{"role": "user", "content": task}]})
        print(answer["messages"][-1].text)


asyncio.run(main(sys.argv[1]))
