"""agents-chain: a key that the operator enrols, a single-use JWT for each call, and grants with constraints."""

from pairwarden.connections.protocols.agents_chain.adapter import AgentsChain

__all__ = ["AgentsChain"]
