"""An x402 seller as untidy as real ones: its goods are not small JSON, and do not come in the paid reply."""

from pairwarden_sandbox.services.studio import goods, handovers, members
from pairwarden_sandbox.services.studio.till import service

__all__ = ["goods", "handovers", "members", "service"]
