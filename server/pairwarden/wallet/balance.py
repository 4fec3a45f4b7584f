"""Everything that an agent can pay with."""

from contextlib import suppress
from typing import Any

import anyio

from pairwarden.connections.calls import Connections
from pairwarden.connections.protocols.agentpmt.adapter import AgentPmt
from pairwarden.connections.protocols.agentpmt.credits import dollars
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.payments.solana import obstacle
from pairwarden.text import amount_text, without_none
from pairwarden.wallet.holdings import READ_SECONDS, SOLANA, holdings


async def addresses_in_use(context: AgentContext) -> list[str]:
    """Each is proven by opening its key, since someone may send money to it."""
    evm = (await context.keys.evm("wallet")).address
    return [evm] if obstacle(context.settings) else [evm, (await context.keys.solana()).address]


async def prepaid_credits(context: AgentContext, connections: Connections) -> list[dict[str, Any]]:
    adapters = map(connections.adapter, context.settings.connections)
    return [await _credits_at(adapter) for adapter in adapters if isinstance(adapter, AgentPmt)]


async def _credits_at(adapter: AgentPmt) -> dict[str, Any]:
    """Only the service knows of credits that were earned or given. Our records know which ones we have paid for."""
    credits = bought = await adapter.prepaid_credits()
    note: str | None = "AgentPMT could not be asked, so these are only the credits that were bought here."
    with suppress(PairwardenError), anyio.move_on_after(READ_SECONDS):
        credits, note = await adapter.balance(), None
    if credits > bought:
        note = f"{credits - bought} of them were not bought here, and count against the limits when they are used."
    figures = {"credits": credits, "amount": amount_text(dollars(credits)), "currency": "USD"}
    return without_none({"connection": adapter.link.name, **figures, "note": note})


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
