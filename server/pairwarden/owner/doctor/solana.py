"""The check of Solana, where it is turned on: the extra, the node, and what the wallet holds. It only reads."""

from collections.abc import AsyncIterator

from pairwarden.agent import Agent
from pairwarden.owner.doctor.findings import Finding
from pairwarden.settings.nodes import SOLANA, has_solana_extra
from pairwarden.text import amount_text


async def check(agent: Agent) -> AsyncIterator[Finding]:
    context = agent.context
    if context.settings.solana is None:
        return
    if not has_solana_extra():
        fix = "Install Pairwarden with its extra, as pairwarden[solana], or remove [chains.solana]."
        yield Finding("solana", "fail", "[chains.solana] is set, but Solana support is not installed.", fix)
        return
    from pairwarden.payments.solana.node import Node

    node = await Node.connect(context, ask_again=True)
    chain = node.cluster.name
    stored = next((key.public_id for key in await context.keys.records() if key.purpose == SOLANA), None)
    if (wallet := await context.keys.address_in_settings("solana") or stored) is None:
        yield Finding("solana", "ok", f"The node serves {chain}. The wallet is made on first use.")
        return
    held = await node.holdings(wallet)
    # Without a history, a payment that a seller leaves uncashed could never be released.
    await node.history(wallet, up_to_slot=0, before=None)
    if any(held.tokens.values()):
        amounts = (held.tokens | {"SOL": held.sol}).items()
        yield Finding("solana", "ok", f"{', '.join(f'{amount_text(n)} {symbol}' for symbol, n in amounts)} on {chain}")
    else:
        fix = f"Send {' or '.join(held.tokens)} on {chain} to {wallet}"
        yield Finding("solana", "warn", f"The wallet holds no dollar token on {chain}.", fix)
