"""An MCP client over HTTP, so small that its own cost hides no difference between servers."""

import asyncio
import json
import re

LEGACY, MODERN = "2025-11-25", "2026-07-28"


class HttpHost:
    def __init__(self, url, token="", version=LEGACY):
        self._authority = url.removeprefix("http://")
        self._token = token
        self._version = version
        self.refusals = 0

    async def __aenter__(self):
        self._reader, self._writer = await asyncio.open_connection(*self._authority.split(":"))
        return self

    async def __aexit__(self, *_):
        self._writer.close()

    async def call(self, tool, /, **arguments):
        params = {"name": tool, "arguments": arguments}
        if self._version == MODERN:
            prefix = "io.modelcontextprotocol"
            params["_meta"] = {f"{prefix}/protocolVersion": MODERN, f"{prefix}/clientCapabilities": {}}
        body = json.dumps({"jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": params})
        self._writer.write(
            f"POST /mcp HTTP/1.1\r\nhost: {self._authority}\r\nauthorization: Bearer {self._token}\r\n"
            f"accept: application/json, text/event-stream\r\ncontent-type: application/json\r\n"
            f"mcp-protocol-version: {self._version}\r\nmcp-method: tools/call\r\nmcp-name: {tool}\r\n"
            f"content-length: {len(body)}\r\n\r\n{body}".encode()
        )
        head = await self._reader.readuntil(b"\r\n\r\n")
        reply = json.loads(await self._reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1])))
        if head.startswith(b"HTTP/1.1 503"):
            self.refusals += 1
            await asyncio.sleep(int(re.search(rb"retry-after: (\d+)", head)[1]))
            return await self.call(tool, **arguments)
        assert "result" in reply and not reply["result"].get("isError"), reply
        return reply["result"]["structuredContent"]
