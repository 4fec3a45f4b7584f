"""An MCP server that lets an agent buy services within its owner's limits."""

__version__ = "0.1.0"
