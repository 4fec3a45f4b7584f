"""agents-chain. The library defines tokens, grants and approvals; statuses and envelopes are our own."""

from pairwarden_sandbox.services.agents_chain import routes
from pairwarden_sandbox.services.agents_chain.billing import service

__all__ = ["routes", "service"]
