"""The Agent Auth Protocol: a host key registers an agent key, a person may approve it, and each call has a JWT."""

from pairwarden.connections.protocols.agent_auth.adapter import AgentAuth

__all__ = ["AgentAuth"]
