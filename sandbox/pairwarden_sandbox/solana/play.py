"""What the other sandbox servers know of Solana. The SVM is loaded only when one of them needs the chain."""

from functools import cached_property
from typing import TYPE_CHECKING

from pairwarden_sandbox.solana.network import Network

if TYPE_CHECKING:
    from pairwarden_sandbox.solana.facilitator import Facilitator
    from pairwarden_sandbox.solana.ledger import Ledger


class PlaySolana(Network):
    @cached_property
    def ledger(self) -> "Ledger":
        from pairwarden_sandbox.solana.ledger import Ledger

        return Ledger(self)

    @cached_property
    def x402(self) -> "Facilitator":
        from pairwarden_sandbox.solana.facilitator import Facilitator

        return Facilitator(self, self.ledger)
