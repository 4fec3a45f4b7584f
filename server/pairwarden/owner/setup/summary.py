"""The end of `init`: what a host will see, and the wallet to fund."""

from dataclasses import dataclass

from pairwarden.budget.money import dollar_tokens
from pairwarden.errors import PairwardenError
from pairwarden.owner.setup.draft import Draft
from pairwarden.owner.setup.nodes import chains_without_node, node_flag, paying_chains
from pairwarden.payments import solana
from pairwarden.runtime import Runtime
from pairwarden.settings.environment import differing_variables, set_variables
from pairwarden.settings.installation import Installation
from pairwarden.settings.model import Settings
from pairwarden.store.custody import SEALED_UNDER
from pairwarden.text import amount_text


@dataclass(frozen=True)
class Summary:
    facts: dict[str, str]
    wallet: str
    funding: list[str]  # such as "USDC on base"
    warnings: list[str]


def summarise(draft: Draft) -> Summary:
    """Read back with an empty environment, so what is shown is what a host gets."""
    host = draft.terminal.seen_with(draft.host_needs)
    wallet, custody = draft.run_on(host, _make_keys)
    settings, limits = host.settings, host.settings.limits
    approval = "never needed for a price"
    if limits.approval_above is not None:
        approval = f"purchases above {amount_text(limits.approval_above)} USD need your approval"
    amounts = {"a purchase": limits.per_transaction, "a day": limits.daily, "in 30 days": limits.monthly}
    facts = {
        "Market": "the sandbox" if host.sandbox else settings.market.url or "none (give one with --url)",
        "Machine": ", ".join(settings.market.machines) or "none",
        "Limits": ", ".join(
            f"{amount_text(amount)} USD {span}" for span, amount in amounts.items() if amount is not None
        ),
        "Approval": approval,
        "Nodes": ", ".join(settings.chains) or "none",
        "Keys": f"sealed {SEALED_UNDER[custody]}",
        "Wallet": wallet,
    }
    funding = _funding(settings)
    if not solana.obstacle(settings):
        facts["Solana"] = draft.run_on(host, _make_solana_key)
        funding.append(f"USDC or USDT on solana, to the Solana wallet {facts['Solana']}")
    return Summary(facts, wallet, funding, _warnings(draft, host, wallet))


async def _make_solana_key(runtime: Runtime) -> str:
    return (await (await runtime.agent()).context.keys.solana()).address


async def _make_keys(runtime: Runtime) -> tuple[str, str]:
    keys = (await runtime.agent()).context.keys
    await keys.evm("agent")
    return (await keys.evm("wallet")).address, await runtime.vault.method() or "file"


def _funding(settings: Settings) -> list[str]:
    by_chain: dict[str, list[str]] = {}
    for token in dollar_tokens(settings):
        if token.chain.removeprefix("eip155:") in paying_chains(settings) or settings.chain(token.chain_id):
            by_chain.setdefault(token.chain, []).append(token.symbol)
    return [f"{' or '.join(symbols)} on {chain}" for chain, symbols in sorted(by_chain.items())]


def _warnings(draft: Draft, host: Installation, wallet: str) -> list[str]:
    terminal, limits, warnings = draft.terminal, host.settings.limits, []
    if not (limits.per_transaction and limits.daily):
        warnings.append("A limit is 0, so only free things work. Set --per-transaction and --daily.")
    elif limits.per_transaction > limits.daily:
        warnings.append("The daily limit is the lower one, so it also caps each purchase.")
    if not host.sandbox and (missing := chains_without_node(host.settings)):
        flags = " ".join(map(node_flag, missing))
        problem = f"With no node for {' or '.join(missing)}, the balance there cannot be read."
        warnings.append(f"{problem} To add one, run init again with {flags}")
    warnings += [f"Add {name} to the env of the host's entry yourself." for name in draft.host_needs]
    unsaved = set_variables(terminal.environ).keys() - draft.values.keys()
    if "PEAQOS_PRIVATE_KEY" in unsaved and not terminal.sandbox:
        warnings.append(f"PEAQOS_PRIVATE_KEY was not saved. A host pays from {wallet}.")
    if _is_readable(terminal):
        differing = differing_variables(terminal, host)
        warnings += [f"This shell overrides the file with {name}; a host will not." for name in differing]
    return warnings


def _is_readable(terminal: Installation) -> bool:
    """A shell whose values were left out may hold a broken one."""
    try:
        terminal.settings  # noqa: B018 - raises if it is broken
    except PairwardenError:
        return False
    return True
