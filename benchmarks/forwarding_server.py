"""The fleet's baseline: an `mcp` HTTP server, set up for speed as ours is, whose one tool forwards one request."""

import json
import sys
from typing import Any

import httpx
from mcp.server.mcpserver import MCPServer

if __name__ == "__main__":
    port, request = int(sys.argv[1]), json.loads(sys.argv[2])
    server = MCPServer("baseline", log_level="ERROR")
    client = httpx.AsyncClient(timeout=60, trust_env=False)

    @server.tool()
    async def search_market(service_type: str) -> dict[str, Any]:
        return (await client.post(**request)).raise_for_status().json()

    server.run("streamable-http", host="127.0.0.1", port=port, stateless_http=True, json_response=True)
