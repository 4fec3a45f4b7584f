"""What somebody else's transaction, such as a refund, brought to our wallet."""

from collections import Counter

from pairwarden.budget.money import Token
from pairwarden.context import AgentContext
from pairwarden.payments.errors import Unproven
from pairwarden.payments.solana.availability import obstacle
from pairwarden.payments.solana.clusters import Cluster
from pairwarden.payments.solana.node import Node, is_transaction_id
from pairwarden.settings.nodes import SOLANA


async def verify_refund(
    context: AgentContext, token: Token, transaction_id: str, *, not_before: float, senders: tuple[str, ...] | None
) -> int:
    """To any of our Solana wallets, by a finalized block. With `senders`, no more than left their wallets."""
    if not is_transaction_id(transaction_id):
        raise Unproven("A Solana transaction's signature is about 88 characters of base58.")
    if obstacle(context.settings):
        raise Unproven("Solana is not set up, so the chain cannot be asked.")
    node = await Node.connect(context, Cluster(token.chain))
    if (landed := await node.transaction(transaction_id, "finalized")) is None:
        raise Unproven(f"The transaction is not on {token.chain}, or not final yet.")
    if landed.meta.err is not None:
        raise Unproven("The transaction failed, and moved nothing.")
    if (landed.block_time or 0) < not_before:
        raise Unproven("The transaction is older than the purchase.")
    changes: Counter[str | None] = Counter()
    for sign, balances in ((-1, landed.meta.pre_token_balances), (1, landed.meta.post_token_balances)):
        for balance in balances or ():
            if balance.mint == token.address:
                changes[balance.owner] += sign * balance.ui_token_amount.amount
    wallets = {record.public_id for record in await context.keys.records() if record.purpose == SOLANA}
    gained = sum(changes[wallet] for wallet in wallets)
    return max(0, gained if senders is None else min(gained, -sum(changes[each] for each in set(senders))))
