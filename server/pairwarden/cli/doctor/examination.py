"""Runs every check in turn. One that fails, even by a fault of ours, hides no other."""

from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack
from pathlib import Path

from pairwarden.cli.doctor import hosts, local, remote
from pairwarden.cli.doctor.findings import Finding, failure
from pairwarden.cli.options import build_runtime
from pairwarden.errors import PairwardenError
from pairwarden.settings.installation import Installation


async def examine(
    installation: Installation, agent_name: str, host_file: Path | None, report: Callable[[Finding], None]
) -> None:
    async def passes(check: str, findings: AsyncIterator[Finding], mend: str) -> bool:
        """Whether the check ran to its end."""
        try:
            async for finding in findings:
                report(finding)
        except PairwardenError as error:
            report(failure(check, error, mend))
        except Exception as error:  # noqa: BLE001 - the other checks must still run
            report(Finding(check, "fail", f"The check itself failed ({type(error).__name__}).", "Report this fault."))
        else:
            return True
        return False

    def skip(reason: str, *checks: str) -> None:
        for check in checks:
            report(Finding(check, "skip", f"Not checked, since {reason}."))

    has_settings = await passes("settings", local.settings(installation), "Correct that. Nothing is spent until then.")
    await passes("settings", local.surroundings(installation), "Check that the folder can be read.")
    async with AsyncExitStack() as stack:
        try:
            runtime = await stack.enter_async_context(build_runtime(installation))
        except PairwardenError as error:
            if has_settings:
                report(failure("store", error, "Check the database's URL."))
            unchecked = ("keys", "market", "clock", "machine", "pairing", "wallet", "connections")
            skip("the store cannot be found", *(() if has_settings else ("store",)), *unchecked)
            await passes("hosts", hosts.entries(installation, None, host_file), "Mend the host's file.")
            return
        has_store = await passes("store", local.store(runtime), "Restore the database from a backup.")
        if has_store:
            await passes("clock", local.ledger_clock(runtime), "Check the store.")
        try:
            agent = await runtime.agent(agent_name)
        except PairwardenError as error:
            report(failure("agent", error, "Choose one that `pairwarden agents` lists."))
            return
        if not has_settings:
            skip("the settings are broken", "keys", "market", "machine", "pairing", "wallet", "connections")
        else:
            if has_store:
                await passes("keys", local.keys(agent), "Correct that setting.")
            answers = await passes("market", remote.market(agent), "Check url and api_key under [market].")
            if answers and agent.context.settings.market.url:
                await passes("machine", remote.machines(agent), "Check machines under [market].")
                if has_store:
                    await passes("pairing", remote.pairings(agent), "Try again when the market answers.")
            else:
                skip("no market answered", "machine", "pairing")
            if has_store:
                await passes("wallet", remote.balances(agent), "Check rpc_url under [chains].")
            else:
                skip("the store cannot be read", "keys", "pairing", "wallet")
            await passes("connections", remote.connections(agent), "Check the connection's table.")
        usable = runtime if has_settings and has_store else None
        await passes("hosts", hosts.entries(installation, usable, host_file), "Mend the host's file.")
