"""The tools of `langchain-mcp-adapters`, which starts a server for each call, in the plainest of agent loops."""

import asyncio
import json
import os
import sys

import httpx
from langchain_core.messages import convert_to_messages, convert_to_openai_messages
from langchain_core.utils.function_calling import convert_to_openai_tool
from langchain_mcp_adapters.client import MultiServerMCPClient

SERVER = {"transport": "stdio", "command": "pairwarden", "args": ["serve"]}


async def main(task):
    tools = {tool.name: tool for tool in await MultiServerMCPClient({"pairwarden": SERVER}).get_tools()}
    request = {"model": "scripted", "tools": [convert_to_openai_tool(tool) for tool in tools.values()]}
    messages = [{"role": "user", "content": task}]
    while True:
        reply = httpx.post(f"{os.environ['OPENAI_BASE_URL']}/chat/completions", json=request | {"messages": messages})
        messages.append(json.loads(reply.text)["choices"][0]["message"])
        if not (calls := convert_to_messages(messages[-1:])[0].tool_calls):
            return
        messages += convert_to_openai_messages([await tools[call["name"]].ainvoke(call) for call in calls])


asyncio.run(main(sys.argv[1]))
