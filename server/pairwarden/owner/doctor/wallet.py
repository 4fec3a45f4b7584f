"""The checks of the wallet: a node for each chain, and what it holds there. Every request here only reads."""

from collections.abc import AsyncIterator

from pairwarden.agent import Agent
from pairwarden.budget.money import dollar_tokens
from pairwarden.errors import PairwardenError
from pairwarden.owner.doctor.findings import Finding, failure
from pairwarden.owner.setup.nodes import chains_without_node, node_flag
from pairwarden.payments.evm.node import Chain
from pairwarden.settings.chains import chain_id
from pairwarden.text import amount_text


async def nodes(agent: Agent) -> AsyncIterator[Finding]:
    for name in () if agent.sandbox else chains_without_node(agent.context.settings):
        problem = f"There is no node for {name}: no balance, withdrawal or check of a doubtful payment there."
        fix = f"Run `pairwarden init --yes {node_flag(name)}`, or set rpc_url under [chains.{name}]."
        if agent.context.settings.database.url is not None:
            fix = f"Set rpc_url under [chains.{name}] in the config.toml of every replica."
        yield Finding("wallet", "warn", problem, fix)


async def balances(agent: Agent) -> AsyncIterator[Finding]:
    context = agent.context
    if not context.settings.evm_chains:
        return
    if (wallet := await _wallet_address(agent)) is None:
        yield Finding("wallet", "skip", "There is no wallet yet.")
        return
    for name, settings in context.settings.evm_chains.items():
        try:
            chain = await Chain.connect(context, settings.chain_id or chain_id(name) or 0)
            assert chain is not None
            tokens = [token for token in dollar_tokens(context.settings) if token.chain_id == chain.id]
            held = {token.symbol: await chain.balance(token, wallet) for token in tokens}
        except PairwardenError as error:
            yield failure("wallet", error, f"Check rpc_url under [chains.{name}].")
            continue
        if not held:
            yield Finding("wallet", "warn", f"No dollar token is known on {name}.", "Name one under [tokens.NAME].")
        elif any(held.values()):
            amounts = ", ".join(f"{amount_text(amount)} {symbol}" for symbol, amount in held.items())
            yield Finding("wallet", "ok", f"{amounts} on {name}")
        else:
            fix = f"Send {' or '.join(held)} on {name} to {wallet}"
            yield Finding("wallet", "warn", f"It holds nothing on {name}.", fix)


async def _wallet_address(agent: Agent) -> str | None:
    """Falls back on the stored address, so that a locked vault does not hide the balance."""
    keys = agent.context.keys
    try:
        return await keys.address("wallet")
    except PairwardenError:
        return next((key.public_id for key in await keys.records() if key.purpose == "wallet"), None)
