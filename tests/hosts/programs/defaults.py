"""Frameworks as they come, with none of the examples' settings: `python defaults.py TASK NAME`."""

import asyncio
import sys

from mcp import ClientSession, StdioServerParameters, stdio_client

SERVER = {"command": "pairwarden", "args": ["serve"]}


async def openai_agents(task, **options):
    from agents import Agent, Runner
    from agents.mcp import MCPServerStdio

    async with MCPServerStdio(SERVER) as server:
        await Runner.run(Agent("Buyer", mcp_servers=[server], **options), task, max_turns=30)


async def openai_strict(task):
    await openai_agents(task, mcp_config={"convert_schemas_to_strict": True})


async def google_adk(task):
    from google.adk.agents import LlmAgent
    from google.adk.runners import InMemoryRunner
    from google.adk.tools.mcp_tool import McpToolset, StdioConnectionParams

    tools = McpToolset(connection_params=StdioConnectionParams(server_params=StdioServerParameters(**SERVER)))
    async with InMemoryRunner(LlmAgent(name="buyer", model="gemini-2.5-pro", tools=[tools])) as runner:
        await runner.run_debug(task)


async def google_genai(task):
    from google import genai

    async with stdio_client(StdioServerParameters(**SERVER)) as streams, ClientSession(*streams) as session:
        await session.initialize()
        async with genai.Client().aio as client:
            config = genai.types.GenerateContentConfig(tools=[session])
            await client.models.generate_content(model="gemini-2.5-pro", contents=task, config=config)


asyncio.run(globals()[sys.argv[2].replace("-", "_")](sys.argv[1]))
