"""What one process shares between its agents: the store, the network, the clock and background work."""

import logging
import time
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any, Self

import anyio

from pairwarden import results
from pairwarden.agent import Agent
from pairwarden.budget import ledger
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.http import Http
from pairwarden.http.network import Transport
from pairwarden.logs import log_fields
from pairwarden.market.pairing import pairing_records
from pairwarden.node_cache import NodeCache
from pairwarden.notifications.dispatcher import Dispatcher
from pairwarden.payments import records as payment_records
from pairwarden.payments.payment import Payment
from pairwarden.purchases import records
from pairwarden.purchases.worker import lease_name
from pairwarden.settings.installation import DEFAULT_AGENT, Installation
from pairwarden.settings.model import Settings
from pairwarden.store import agents, audit_checkpoints, expiring_records
from pairwarden.store.keys import Keys
from pairwarden.store.leases import Leases, taken_names
from pairwarden.store.sqlite import DATABASE_FILE, SqliteStore
from pairwarden.store.transaction import AgentStore, Clock, Store, Transaction
from pairwarden.store.vault import Vault
from pairwarden.wallet.low_funds import LowFunds

SWEEP_SECONDS = 2.0
CHECKS_AT_ONCE = 100

logger = logging.getLogger(__name__)


class Runtime:
    def __init__(
        self,
        installation: Installation,
        *,
        transport: Transport | None = None,
        clock: Clock = time.time,
        store: Store | None = None,
    ) -> None:
        self.installation = installation
        self.clock = clock
        self.store = store or open_store(installation, clock)
        self.http = Http(transport, clock)
        self._node_cache = NodeCache()
        self.leases = Leases(self.store)
        self.vault = Vault(self.store, installation)
        self.approval_link: Callable[[str], Awaitable[str | None]] = _no_link  # a server has a page to link to
        self._dispatcher = Dispatcher(installation, self.store, self.http, self._link_to)
        self.while_serving: list[Callable[[], Coroutine[Any, Any, None]]] = [self._dispatcher.run, self._keep_house]
        self.while_serving.append(LowFunds(installation, self.store, clock, self._context_of).run)
        self._agents: dict[str, Agent] = {}
        self.jobs = 0  # the agents' background work, which a graceful stop waits for
        self._members: dict[str, agents.Membership] = {}

    async def __aenter__(self) -> Self:
        self._tasks = await anyio.create_task_group().__aenter__()
        self.in_background(self.leases.keep_alive)
        return self

    async def __aexit__(self, *_: object) -> None:
        """Stops work wherever it is. That is as safe as a crash, and the next start goes on from there."""
        self._tasks.cancel_scope.cancel()
        self.store.hurry()
        try:
            await self._tasks.__aexit__(None, None, None)
        finally:
            with anyio.move_on_after(1, shield=True):
                await self.http.aclose()
            with anyio.CancelScope(shield=True):
                await self.store.aclose()

    async def agent(self, name: str = DEFAULT_AGENT) -> Agent:
        """The default agent, or one of the fleet with its profile as it is now. A revoked one is found too."""
        if name != DEFAULT_AGENT:
            return self.agent_of(await self.store.read(lambda tx: agents.get(tx, name)))
        if name not in self._agents:
            self._add_agent(name, lambda: self.installation.settings, lambda _: None)
        return self._agents[name]

    def agent_of(self, record: agents.AgentRecord) -> Agent:
        if record.name not in self._members:
            member = self._members[record.name] = agents.Membership(record)
            self._add_agent(record.name, lambda: member.settings(self.installation.settings), member.confirm)
        self._members[record.name].see(record)
        return self._agents[record.name]

    async def everyone(self) -> dict[str, Agent]:
        """All of them in one query, in the order of `agent_names`."""
        fleet = await self.store.read(agents.everyone)
        return {DEFAULT_AGENT: await self.agent()} | {record.name: self.agent_of(record) for record in fleet}

    async def agent_names(self) -> list[str]:
        """The default agent first, then the fleet's, revoked ones included."""
        return [DEFAULT_AGENT, *await self.store.read(agents.names)]

    def in_background(self, work: Callable[[], Coroutine[Any, Any, None]]) -> None:
        async def contained() -> None:
            try:
                await work()
            except Exception:
                logger.exception("background work failed")

        self._tasks.start_soon(contained)

    async def resume_purchases(self) -> None:
        """For as long as a server runs: takes up whatever is due and has no live worker."""
        for work in self.while_serving:
            self.in_background(work)
        last_problem = None
        while True:
            try:
                (purchases, payments), pairings = await self.store.read(
                    lambda tx: (_unattended(tx), pairing_records.due(tx))
                )
                for payment in payments:
                    (await self.agent(payment.agent)).tracker.start(payment)
                for name, purchase_id in purchases:
                    agent = await self.agent(name)
                    agent.context.settings  # noqa: B018 - broken settings would only fail the purchase
                    outer = log_fields.set({"request_id": f"resume_{purchase_id}", "agent": name})
                    agent.purchases.start(purchase_id)
                    log_fields.reset(outer)
                for name, machine_id in pairings:
                    await (await self.agent(name)).market.pairings.catch_up(machine_id)
                last_problem = None
            except PairwardenError as error:
                if last_problem != (last_problem := error.message):
                    logger.warning("unfinished purchases cannot be resumed: %s", error)
            await anyio.sleep(SWEEP_SECONDS)

    async def _keep_house(self) -> None:
        chores: dict[str, Callable[[], Awaitable[None]]] = {
            "old quotes were not removed": lambda: self.store.cache(expiring_records.prune),
            "the ledger was not swept": lambda: self.store.cache(ledger.trust_own_dates),
            "old results were not removed": lambda: results.prune(self.store, self.installation.settings.results),
            "no audit checkpoint was written": lambda: audit_checkpoints.tie_new_entries(self.store),
        }
        while True:
            for failure, chore in chores.items():
                try:
                    await chore()
                except PairwardenError as error:
                    logger.warning("%s: %s", failure, error)
            # By the wall clock, since a timer stands still while the computer sleeps.
            done_at = self.clock()
            while abs(self.clock() - done_at) < audit_checkpoints.CHECKPOINT_SECONDS:  # noqa: ASYNC110
                await anyio.sleep(SWEEP_SECONDS)

    async def _context_of(self, name: str) -> AgentContext:
        return (await self.agent(name)).context

    async def _link_to(self, approval_id: str) -> str | None:
        return await self.approval_link(approval_id)

    def _start_job(self, work: Callable[[], Coroutine[Any, Any, None]]) -> None:
        async def counted() -> None:
            try:
                await work()
            finally:
                self.jobs -= 1

        self.jobs += 1
        self.in_background(counted)

    def _add_agent(
        self, name: str, settings: Callable[[], Settings], confirm_standing: Callable[[Transaction], None]
    ) -> None:
        store = AgentStore(self.store, name)
        context = AgentContext(
            name=name,
            current_settings=settings,
            store=store,
            leases=self.leases.of(name),
            vault=self.vault,
            keys=Keys(name, store, self.vault, lambda: settings().keys),
            http=self.http,
            node_cache=self._node_cache,
            clock=self.clock,
            in_background=self._start_job,
            confirm_standing=confirm_standing,
            approval_link=self._link_to,
            send_notifications=self._dispatcher.wake,
        )
        self._agents[name] = Agent(context, self.installation.sandbox)


async def _no_link(_: str) -> None:
    return None


def open_store(installation: Installation, clock: Clock) -> Store:
    if url := installation.database_url:
        from pairwarden.store.postgres import PostgresStore

        with suppress(PairwardenError):  # broken settings must not keep the owner from the records
            return PostgresStore(url, clock, installation.settings.database.connections)
        return PostgresStore(url, clock)
    return SqliteStore(installation.state_folder / DATABASE_FILE, clock)


def _unattended(tx: Transaction) -> tuple[list[tuple[str, str]], list[Payment]]:
    """The purchases and the payments that are due. A purchase's worker checks its payment itself."""
    purchases, payments = records.due(tx), payment_records.due(tx)
    taken = taken_names(tx) if purchases or payments else set()
    purchases = [(agent, purchase_id) for agent, purchase_id in purchases if lease_name(purchase_id) not in taken]
    taken |= {lease_name(purchase_id) for _, purchase_id in purchases}
    return purchases, [payment for payment in payments if lease_name(payment.subject) not in taken][:CHECKS_AT_ONCE]
