"""Buys from the sandbox: `pip install openai-agents`, set OPENAI_API_KEY, then `python openai_agents.py "TASK"`."""

import asyncio
import sys

from agents import Agent, Runner
from agents.mcp import MCPServerStdio


async def main(task):
    async with MCPServerStdio(
        {"command": "pairwarden", "args": ["serve", "--sandbox"]},
        client_session_timeout_seconds=60,  # the default of 5 gives up on a purchase that goes on
    ) as pairwarden:
        instructions = pairwarden.session.instructions  # the SDK does not pass them on
        agent = Agent("Buyer", instructions=instructions, mcp_servers=[pairwarden])
        print((await Runner.run(agent, task, max_turns=50)).final_output)


asyncio.run(main(sys.argv[1]))
