"""Buys from the sandbox.

`pip install "pydantic-ai-slim[mcp,openai]"`, set OPENAI_API_KEY, then `python pydantic_ai_agent.py "TASK"`.
"""

import asyncio
import sys

from fastmcp.client.transports import StdioTransport
from pydantic_ai import Agent
from pydantic_ai.mcp import MCPToolset


async def main(task):
    pairwarden = MCPToolset(
        StdioTransport("pairwarden", ["serve", "--sandbox"], keep_alive=False),
        tool_error_behavior="failed",  # by default a refusal uses up a retry, and the second one ends the run
        include_instructions=True,
        init_timeout=60,
    )
    async with Agent("openai:gpt-5", toolsets=[pairwarden]) as agent:
        print((await agent.run(task)).output)


asyncio.run(main(sys.argv[1]))
