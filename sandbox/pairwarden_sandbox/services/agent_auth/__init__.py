"""The Agent Auth Protocol, as `@better-auth/agent-auth` speaks it, quirks included."""

from pairwarden_sandbox.services.agent_auth import agents, capabilities, human
from pairwarden_sandbox.services.agent_auth.bank import service

__all__ = ["agents", "capabilities", "human", "service"]
