"""What AgentPMT has not published, settled by its two free requests: the catalogue, and a signed balance."""

from collections.abc import AsyncIterator

from pairwarden.connections.protocols.agentpmt.adapter import AgentPmt
from pairwarden.errors import PairwardenError
from pairwarden.owner.doctor.findings import Finding, Status

_CHECK = "connections"


async def check(adapter: AgentPmt) -> AsyncIterator[Finding]:
    """Raises if the service does not answer."""
    name, assumed = adapter.link.name, adapter.link.settings.assumed_credits
    tools = await adapter.tools()
    priced = sum(tool.credits is not None for tool in tools or ())
    seen = f"lists {len(tools)} actions, {priced} with a price" if tools is not None else "serves no catalogue"
    if obstacle := adapter.why_no_tool_works(tools or []):
        problem = f"{name} (agentpmt) {seen}. No tool can be called, and no credits are bought. {obstacle[0]}"
        yield Finding(_CHECK, "fail", problem, f"Check its url, or {obstacle[1]}.")
    elif tools and priced == len(tools):
        yield Finding(_CHECK, "ok", f"{name} (agentpmt) answers, and {seen}.")
    else:
        effect = "cannot be called" if assumed is None else f"is taken to cost {assumed} credits"
        fix = f"assumed_credits under [connections.{name}] sets that price."
        yield Finding(_CHECK, "warn", f"{name} (agentpmt) {seen}. A tool with no price {effect}.", fix)
    yield await _balance(adapter)


async def _balance(adapter: AgentPmt) -> Finding:
    context, name = adapter.link.context, adapter.link.name
    if await context.keys.address("wallet") is None:
        return Finding(_CHECK, "skip", f"{name}: the signed balance is not asked for, since there is no wallet yet.")
    try:
        return Finding(
            _CHECK, "ok", f"{name} accepts the wallet's signature. It has {await adapter.balance()} credits."
        )
    except PairwardenError as error:
        if error.code in ("FROZEN", "KEYS_LOCKED"):
            return Finding(_CHECK, "skip", f"{name}: the signed balance is not asked for. {error.message}")
        status: Status = "fail" if error.code.startswith("EXTERNAL_") else "warn"
        stops = "No tool can be called" if status == "fail" else "A lost reply cannot be settled by the balance"
        return Finding(
            _CHECK,
            status,
            f"{name}: the signed balance failed. {error.message} {stops}.",
            "Report this, with what doctor prints.",
        )
