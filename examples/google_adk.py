"""Buys from the sandbox: `pip install "google-adk[mcp]"`, set GOOGLE_API_KEY, then `python google_adk.py "TASK"`."""

import asyncio
import sys

from google.adk.agents import LlmAgent
from google.adk.runners import InMemoryRunner
from google.adk.tools.mcp_tool import McpToolset, StdioConnectionParams
from mcp import StdioServerParameters


async def main(task):
    server = StdioServerParameters(command="pairwarden", args=["serve", "--sandbox"])
    # The default time-out of 5 seconds gives up on a purchase that goes on.
    pairwarden = McpToolset(connection_params=StdioConnectionParams(server_params=server, timeout=60))
    async with InMemoryRunner(LlmAgent(name="buyer", model="gemini-2.5-pro", tools=[pairwarden])) as runner:
        await runner.run_debug(task)


asyncio.run(main(sys.argv[1]))
