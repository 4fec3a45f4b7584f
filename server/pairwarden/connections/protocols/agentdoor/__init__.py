"""AgentDoor: register an Ed25519 key by signing a challenge, then call routes with an API key or a token."""

from pairwarden.connections.protocols.agentdoor.adapter import AgentDoor

__all__ = ["AgentDoor"]
