"""The two ways in which an MCP client reaches the tools."""
