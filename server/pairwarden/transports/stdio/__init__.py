"""MCP over a host's pipes."""
