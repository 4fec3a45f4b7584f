"""What somebody else's transaction, such as a refund, did to token balances."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from pairwarden.payments.solana.node import Node, is_transaction_id


@dataclass(frozen=True)
class Receipt:
    succeeded: bool
    mined_at: float | None
    changes: Counter[str]  # in base units, by wallet

    def received(self, wallets: Collection[str], senders: Collection[str] | None = None) -> int:
        """What these wallets gained. With `senders`, no more than those lost."""
        gained = max(0, sum(self.changes[wallet] for wallet in set(wallets)))
        return gained if senders is None else min(gained, max(0, -sum(self.changes[each] for each in set(senders))))


async def receipt_of(node: Node, transaction_id: str, mint: str) -> Receipt | None:
    """None unless the node has it as finalized."""
    if not is_transaction_id(transaction_id) or (landed := await node.transaction(transaction_id, "finalized")) is None:
        return None
    changes: Counter[str] = Counter()
    for sign, balances in ((-1, landed.meta.pre_token_balances), (1, landed.meta.post_token_balances)):
        for balance in balances or ():
            if balance.mint == mint and balance.owner:
                changes[balance.owner] += sign * balance.ui_token_amount.amount
    return Receipt(landed.meta.err is None, landed.block_time, changes)
