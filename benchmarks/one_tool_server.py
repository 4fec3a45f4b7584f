"""The baseline: an `mcp` server with one tool that does nothing."""

from mcp.server.mcpserver import MCPServer

server = MCPServer("baseline")


@server.tool()
async def nothing() -> str:
    return "ok"


if __name__ == "__main__":
    server.run()
