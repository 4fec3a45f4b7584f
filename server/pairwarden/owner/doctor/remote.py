"""The checks that ask the market and the connections. Every request here is free, and only reads."""

from collections.abc import AsyncIterator

from pairwarden.agent import Agent
from pairwarden.budget.policy import UNRESTRICTED
from pairwarden.connections.protocols.agentpmt.adapter import AgentPmt
from pairwarden.connections.route_adapter import RouteAdapter
from pairwarden.errors import PairwardenError
from pairwarden.market import wire
from pairwarden.market.client import item, route
from pairwarden.market.pairing import warnings
from pairwarden.owner.doctor import agentpmt
from pairwarden.owner.doctor.audience import Audience
from pairwarden.owner.doctor.findings import Finding, failure
from pairwarden.owner.doctor.local import CLOCK_TOLERANCE_SECONDS
from pairwarden.text import quoted

MAX_CHECKED_MACHINES = 20

_NAMES = "`pairwarden services` shows the real names."


async def market(agent: Agent) -> AsyncIterator[Finding]:
    settings, client = agent.context.settings, agent.market.client
    if settings.has_no_market:
        yield Finding("market", "skip", "None is set; the agent has only its connections.")
        return
    await client.read(route("machines"), limit=1)
    yield Finding("market", "ok", f"{'The sandbox' if agent.sandbox else client.url} answers.")
    if abs(skew := round(client.clock_skew or 0)) > CLOCK_TOLERANCE_SECONDS:
        problem = f"This computer's clock is {abs(skew)} seconds {'behind' if skew > 0 else 'ahead of'} the market's."
        yield Finding("clock", "fail", problem, "Turn on automatic time. Payments are valid for minutes only.")
    else:
        yield Finding("clock", "ok", "The market's replies show no difference of over a minute.")


async def machines(agent: Agent, audience: Audience) -> AsyncIterator[Finding]:
    if not (named := agent.context.settings.market.machines):
        if audience.is_operator:
            yield Finding("machine", "skip", "Each agent has its own machines. To check them, add --agent NAME.")
        elif audience.is_member and agent.context.settings.connections:
            yield Finding("machine", "skip", f"{audience.agent} has only its connections.")
        else:
            fix = audience.to_set("--machine ID") if audience.is_member else "Run `pairwarden init`."
            yield Finding("machine", "fail", "No machine is named.", fix)
    for machine_id in named[:MAX_CHECKED_MACHINES]:
        try:
            machine = item(wire.Machine, await agent.market.client.read(route("machines", machine_id)))
        except PairwardenError as error:
            error.message = "The market does not know it." if error.code == "NOT_FOUND" else error.message
            yield failure("machine", error, audience.to_set("--machine ID"), f"{machine_id}: ")
            continue
        if machine.status == "active":
            yield Finding("machine", "ok", f"{machine_id} is active.")
        else:
            problem = f"{machine_id} is {quoted(machine.status, 20)}, and only an active machine can buy."
            yield Finding("machine", "fail", problem, "Activate it with peaq's own tools.")
    if len(named) > MAX_CHECKED_MACHINES:
        yield Finding("machine", "skip", f"Only the first {MAX_CHECKED_MACHINES} of {len(named)} are checked.")


async def pairings(agent: Agent) -> AsyncIterator[Finding]:
    context, settings, now = agent.context, agent.context.settings, agent.context.clock()
    in_use = next((key.public_id for key in await agent.context.keys.records() if key.purpose == "agent"), "")
    for machine_id in agent.context.settings.market.machines[:MAX_CHECKED_MACHINES]:
        record = await agent.market.sessions.load(machine_id)
        if record is None or record.pairing_id is None or record.market_url != agent.market.client.url:
            yield Finding("pairing", "ok", f"{machine_id} is not paired yet; the agent does that itself.")
            continue
        listed = [found for found in await agent.market.sync.listed(machine_id) if record.is_ours(found)]
        remote = next((found for found in listed if found.id == record.pairing_id), None)
        seen = record if remote is None else record.seeing(remote, settings, now)
        if record.identity.agent_address.lower() != in_use.lower():
            problem = f"{machine_id} is paired with an earlier agent key."
            yield Finding("pairing", "fail", problem, "Have the agent call pair.")
        elif seen.status != "active":
            fix = "If that is not meant, have the agent call pair, and approve it if asked."
            yield Finding("pairing", "warn", f"The pairing with {machine_id} is {seen.status}.", fix)
        elif remote is None:
            problem = f"The market's list for {machine_id} lacks the pairing, so its state is unknown."
            yield Finding("pairing", "warn", problem, "Have the agent call pair, which asks the market about it.")
        else:
            yield Finding("pairing", "ok", f"The pairing with {machine_id} is active.")
        for warning in warnings.of_pairing(context.name, seen, settings, now):
            yield Finding("pairing", "warn", f"The pairing with {machine_id}: {warning.message}", warning.next_step)
        if twins := [found.id for found in listed if found is not remote and found.known_status == "active"]:
            problem = f"{machine_id} has other active pairings of this agent: {', '.join(twins[:5])}."
            yield Finding("pairing", "warn", problem, f"`pairwarden pairings revoke {machine_id}` ends them all.")


async def lists(agent: Agent) -> AsyncIterator[Finding]:
    """Each machine's catalogue has its own devices, so a name is unknown only if none has it."""
    unknown: dict[str, None] | None = None
    for machine_id in agent.context.settings.market.machines[:MAX_CHECKED_MACHINES]:
        of_settings = await agent.market.list_check.warnings(UNRESTRICTED, machine_id)
        unknown = dict.fromkeys(each for each in of_settings if unknown is None or each in unknown)
        record = await agent.market.sessions.load(machine_id)
        if record is not None and record.restrictions != UNRESTRICTED:
            for warning in await agent.market.list_check.warnings(record.restrictions, machine_id):
                if warning not in of_settings:
                    fix = f"Correct it with `pairwarden pairings set-policy {machine_id}`. {_NAMES}"
                    yield Finding("pairing", "warn", warning, fix)
    for warning in unknown or ():
        yield Finding("pairing", "warn", warning, f"Correct it under [limits]. {_NAMES}")


async def connections(agent: Agent) -> AsyncIterator[Finding]:
    for name, connection in agent.context.settings.connections.items():
        try:
            if isinstance(adapter := agent.connections.adapter(name), AgentPmt):
                async for finding in agentpmt.check(adapter):
                    yield finding
                continue
            await agent.connections.check(name)
            if isinstance(adapter, RouteAdapter):
                await adapter.try_a_route()
        except PairwardenError as error:
            yield failure("connections", error, f"Check url and protocol under [connections.{name}].", f"{name}: ")
        else:
            yield Finding("connections", "ok", f"{name} ({connection.protocol}) answers.")
