"""The end of `init`: what a host will see, and the wallet to fund."""

import io
import sys

import segno

from pairwarden.budget.money import dollar_tokens
from pairwarden.cli.init.draft import Draft
from pairwarden.cli.keys.wording import CUSTODY
from pairwarden.cli.options import run_on
from pairwarden.cli.output import explain, plain, say, suggest
from pairwarden.errors import PairwardenError
from pairwarden.runtime import Runtime
from pairwarden.settings.chains import CHAIN_IDS
from pairwarden.settings.environment import differing_variables, set_variables
from pairwarden.settings.model import Settings
from pairwarden.text import amount_text

_USUAL_CHAINS = (CHAIN_IDS["base"], CHAIN_IDS["peaq"])


def show(draft: Draft) -> None:
    """Read back with an empty environment, so what is shown is what a host gets."""
    host = draft.terminal.seen_with(draft.host_needs)
    wallet, custody = run_on(host, _make_keys)
    settings, limits = host.settings, host.settings.limits
    asks = "never" if limits.approval_above is None else f"above {amount_text(limits.approval_above)} USD"
    say("")
    say(plain("Saved ", "green"), str(host.config_file))
    for name, value in {
        "Market": "the sandbox" if host.sandbox else settings.market.url or "none (give one with --url)",
        "Machine": ", ".join(settings.market.machines) or "none",
        "Limits": f"{amount_text(limits.per_transaction)} USD a purchase, {amount_text(limits.daily)} USD a day",
        "Asks you": asks,
        "Keys": f"sealed {CUSTODY[custody]}",
        "Wallet": wallet,
    }.items():
        say(plain(f"  {name:<10}", "dim"), value)
    say("")
    if host.sandbox:
        say("The wallet already holds play money. Send it nothing real.")
    else:
        _show_funding(settings, wallet)
        suggest(host, "Before you send money, back up the keys", "`pairwarden keys backup FILE`")
    for warning in _warnings(draft, wallet):
        explain(warning, style="yellow")
    say("")


async def _make_keys(runtime: Runtime) -> tuple[str, str]:
    keys = (await runtime.agent()).context.keys
    await keys.evm("agent")
    return (await keys.evm("wallet")).address, await runtime.vault.method() or "file"


def _show_funding(settings: Settings, wallet: str) -> None:
    drawing = io.StringIO()
    segno.make(wallet, error="l", micro=False).terminal(drawing, border=2, compact=True)
    if sys.stdout.encoding.lower().startswith("utf"):
        for line in drawing.getvalue().splitlines():
            say("  ", plain(line, "bright_white on black"))  # fixed colours: few scanners read an inverted code
        say("")
    by_chain: dict[str, list[str]] = {}
    for token in dollar_tokens(settings):
        if token.chain_id in _USUAL_CHAINS or settings.chain(token.chain_id):
            by_chain.setdefault(token.chain, []).append(token.symbol)
    say("Fund the wallet on the chain that your sellers' quotes name:")
    for chain, symbols in sorted(by_chain.items()):
        say(f"  {' or '.join(symbols)} on {chain}")
    say("x402 payments need no gas. A token transfer also needs the chain's own coin.")


def _warnings(draft: Draft, wallet: str) -> list[str]:
    terminal, host = draft.terminal, draft.terminal.seen_with(draft.host_needs)
    limits, warnings = host.settings.limits, []
    if not (limits.per_transaction and limits.daily):
        warnings.append("A limit is 0, so only free things work. Set --per-transaction and --daily.")
    elif limits.per_transaction > limits.daily:
        warnings.append("The daily limit is the lower one, so it also caps each purchase.")
    warnings += [f"Add {name} to the env of the host's entry yourself." for name in draft.host_needs]
    unsaved = set_variables(terminal.environ).keys() - draft.values.keys()
    if "PEAQOS_PRIVATE_KEY" in unsaved and not terminal.sandbox:
        warnings.append(f"PEAQOS_PRIVATE_KEY was not saved. A host pays from {wallet}.")
    if _is_readable(draft):
        differing = differing_variables(terminal, host)
        warnings += [f"This shell overrides the file with {name}; a host will not." for name in differing]
    return warnings


def _is_readable(draft: Draft) -> bool:
    """A shell whose values were left out may hold a broken one."""
    try:
        draft.terminal.settings  # noqa: B018 - raises if it is broken
    except PairwardenError:
        return False
    return True
