"""Runs every check in turn. One that fails, even by a fault of ours, hides no other."""

from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack
from pathlib import Path

from pairwarden.agent import Agent
from pairwarden.errors import PairwardenError
from pairwarden.owner.doctor import folder, hosts, local, notifications, remote, solana, wallet
from pairwarden.owner.doctor.audience import Audience, audience_of
from pairwarden.owner.doctor.findings import Finding, failure
from pairwarden.runtime import Runtime
from pairwarden.settings.installation import Installation

Check = Callable[[Agent], AsyncIterator[Finding]]

# Checks that need sound settings and a store: their name, and the advice for an error that has none for the owner.
AGENT_CHECKS: tuple[tuple[str, Check, str], ...] = (
    ("wallet", wallet.nodes, "Check rpc_url under [chains]."),
    ("wallet", wallet.balances, "Check rpc_url under [chains]."),
    ("solana", solana.check, "Check rpc_url under [chains.solana]. The node must keep a transaction history."),
    ("notifications", notifications.reach, "Check [notifications]."),
)


class _Examiner:
    def __init__(self, report: Callable[[Finding], None]) -> None:
        self.report = report

    async def passes(self, check: str, findings: AsyncIterator[Finding], fix: str) -> bool:
        """Whether the check ran to its end."""
        try:
            async for finding in findings:
                self.report(finding)
        except PairwardenError as error:
            self.report(failure(check, error, fix))
        except Exception as error:  # noqa: BLE001 - the other checks must still run
            problem = f"The check itself failed ({type(error).__name__})."
            self.report(Finding(check, "fail", problem, "Report this fault."))
        else:
            return True
        return False

    def skip(self, reason: str, *checks: str) -> None:
        for check in dict.fromkeys(checks):
            self.report(Finding(check, "skip", f"Not checked, since {reason}."))


async def examine(
    installation: Installation,
    build_runtime: Callable[[Installation], Runtime],
    agent_name: str,
    host_file: Path | None,
    report: Callable[[Finding], None],
) -> None:
    examiner = _Examiner(report)
    passes, skip = examiner.passes, examiner.skip
    of_agent = ("keys", "market", "machine", "pairing", *(name for name, _, _ in AGENT_CHECKS), "connections")
    has_settings = await passes("settings", local.settings(installation), "Correct that. Nothing is spent until then.")
    await passes("settings", local.surroundings(installation), "Check that the folder can be read.")
    await passes("store", folder.place(installation), "Check that the folder can be read.")
    async with AsyncExitStack() as stack:
        try:
            runtime = await stack.enter_async_context(build_runtime(installation))
        except PairwardenError as error:
            if has_settings:
                report(failure("store", error, "Check the database's URL."))
            skip("the store cannot be found", *(() if has_settings else ("store",)), "clock", *of_agent)
            await passes("hosts", hosts.entries(installation, None, host_file, is_fleet=False), "Fix the host's file.")
            return
        has_store = await passes("store", local.store(runtime), "Restore the database from a backup.")
        if has_store:
            await passes("clock", local.ledger_clock(runtime), "Check the store.")
        try:
            agent = await runtime.agent(agent_name)
        except PairwardenError as error:
            report(failure("agent", error, "Choose one that `pairwarden agents` lists."))
            return
        audience = await audience_of(runtime, agent_name)
        if has_settings:
            await passes("settings", local.limits(agent, installation, audience), "Check [limits].")
            await passes("store", folder.disk(agent), "Check that the folder can be read.")
            await _examine_agent(examiner, agent, audience, has_store)
        else:
            skip("the settings are broken", *of_agent)
        usable = runtime if has_settings and has_store else None
        await passes(
            "hosts", hosts.entries(installation, usable, host_file, is_fleet=audience.is_fleet), "Fix the host's file."
        )


async def _examine_agent(examiner: _Examiner, agent: Agent, audience: Audience, has_store: bool) -> None:
    passes, skip = examiner.passes, examiner.skip
    if has_store:
        await passes("keys", local.keys(agent, audience), "Correct that setting.")
    answers = await passes("market", remote.market(agent), "Check url and api_key under [market].")
    if answers and agent.context.settings.market.url:
        await passes("machine", remote.machines(agent, audience), "Check machines under [market].")
        if has_store:
            await passes("pairing", remote.pairings(agent), "Try again when the market answers.")
            await passes("pairing", remote.lists(agent), "Try again when the market answers.")
    else:
        skip("no market answered", "machine", "pairing")
    if has_store:
        for name, check, fix in AGENT_CHECKS:
            await passes(name, check(agent), fix)
    else:
        skip("the store cannot be read", "keys", "pairing", *(name for name, _, _ in AGENT_CHECKS))
    await passes("connections", remote.connections(agent), "Check the connection's table.")
