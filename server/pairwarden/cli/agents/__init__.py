"""`pairwarden agents`."""

from pairwarden.cli.agents.commands import app

__all__ = ["app"]
