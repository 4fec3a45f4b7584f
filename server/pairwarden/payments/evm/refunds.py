"""What somebody else's transaction, such as a refund, brought to our wallet."""

import re

from pairwarden.budget.money import DollarToken
from pairwarden.context import AgentContext
from pairwarden.payments.errors import Unproven
from pairwarden.payments.evm.node import Chain

HASH = re.compile(r"0x[0-9a-fA-F]{64}")


async def verify_refund(
    context: AgentContext, token: DollarToken, transaction: str, *, not_before: float, senders: tuple[str, ...] | None
) -> int:
    if not HASH.fullmatch(transaction):
        raise Unproven("A transaction's hash is 0x and 64 hexadecimal digits.")
    if (chain := await Chain.connect(context, token.chain_id)) is None:
        raise Unproven(f"No rpc_url is set for {token.chain}, so the chain cannot be asked.")
    if (receipt := await chain.receipt(transaction)) is None:
        raise Unproven(f"The transaction is not on {token.chain}, or not yet.")
    if chain.quantity(receipt.get("status")) != 1:
        raise Unproven("The transaction failed, and moved nothing.")
    if (await chain.block(chain.quantity(receipt.get("blockNumber")))).timestamp < not_before:
        raise Unproven("The transaction is older than the purchase.")
    wallets = {record.public_id for record in await context.keys.records() if record.purpose == "wallet"}
    return sum(chain.received_in(receipt, token.address, wallet, senders) for wallet in wallets)
