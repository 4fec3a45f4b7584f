"""Everything that an agent can pay with."""

from typing import Any

from pairwarden.connections.calls import Connections
from pairwarden.connections.protocols.agentpmt.adapter import AgentPmt
from pairwarden.connections.protocols.agentpmt.credits import dollars
from pairwarden.context import AgentContext
from pairwarden.payments.solana import obstacle
from pairwarden.text import amount_text
from pairwarden.wallet.holdings import SOLANA, holdings


async def addresses_in_use(context: AgentContext) -> list[str]:
    """Each is proven by opening its key, since someone may send money to it."""
    evm = (await context.keys.evm("wallet")).address
    return [evm] if obstacle(context.settings) else [evm, (await context.keys.solana()).address]


async def prepaid_credits(context: AgentContext, connections: Connections) -> list[dict[str, Any]]:
    """From our own records, so nothing is signed."""
    found = []
    for name in context.settings.connections:
        if isinstance(adapter := connections.adapter(name), AgentPmt):
            credits = await adapter.prepaid_credits()
            found.append(
                {"connection": name, "credits": credits, "amount": amount_text(dollars(credits)), "currency": "USD"}
            )
    return found


async def balance(context: AgentContext, connections: Connections) -> dict[str, Any]:
    addresses = await addresses_in_use(context)
    held = await holdings(context, addresses)
    result: dict[str, Any] = {
        "wallets": [holding.as_dict() for holding in held],
        "prepaid_credits": await prepaid_credits(context, connections),
    }
    if context.settings.solana is not None and (problem := obstacle(context.settings)):
        result["wallets"].append({"chain": SOLANA, "error": {"code": problem.code, "message": problem.message}})
    if not context.settings.evm_chains:
        result["wallets"].insert(0, {"address": addresses[0], "balances": None})
        result["next_step"] = (
            "No node is set, so the balance is unknown. Purchases by x402 still work if the wallet is funded. "
            "To see it, ask the owner to add a node with `pairwarden init`."
        )
    return result
