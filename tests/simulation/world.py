"""Runs one schedule: stormy weather while the shoppers shop, then calm, for whatever is left to finish."""

import logging
import random
from collections import Counter, defaultdict
from contextlib import closing
from dataclasses import dataclass, replace
from unittest import mock

import anyio

from pairwarden_sandbox import Sandbox
from tests.simulation.auditor import Auditor
from tests.simulation.computer import Computer
from tests.simulation.evm import Evm
from tests.simulation.goods import Goods
from tests.simulation.outsiders import Outsiders
from tests.simulation.owner import Owner, has_owner
from tests.simulation.schedule import Schedule
from tests.simulation.server import Server
from tests.simulation.shopper import Shopper
from tests.simulation.solana import Solana, is_on_solana
from tests.simulation.wallet import Wallet
from tests.simulation.weather import Weather
from tests.support.virtual_time import Clock, VirtualTimeLoop

TRIES_IN_THE_STORM = 4
WEEK = 7 * 24 * 3600
SETTLING_JUMPS = (10, 60, 1600, 4000, 4000)

_BEING_WORKED_ON = "SELECT 1 FROM leases WHERE name LIKE 'purchase:%' AND expires_at > {}"


@dataclass(frozen=True)
class Report:
    seed: int
    schedule: Schedule
    violations: dict[str, str]
    trace: list[str]
    covered: dict[str, Counter]


def simulate(stage, seed):
    async def run():
        world = World(stage, seed)
        with closing(world.sandbox), world.auditor.watching_the_log(), world.computer.plugged_in():
            async with stage.opened_store() as world.store:
                await world.run()
        return Report(seed, world.schedule, world.auditor.violations, world.trace, dict(world.covered))

    logging.disable(logging.WARNING)
    try:
        # The two things that the seed would not decide: when a thread finishes, and the jitter between retries.
        with mock.patch("anyio.to_thread.run_sync", _inline), mock.patch("random.uniform", lambda low, high: low):
            return anyio.run(run, backend_options={"loop_factory": VirtualTimeLoop})
    finally:
        logging.disable(logging.NOTSET)


async def _inline(function, *arguments, **_):
    return function(*arguments)


class World:
    def __init__(self, stage, seed):
        self.random = random.Random(seed)
        schedule = replace(Schedule.drawn(self.random), on_solana=is_on_solana(seed))
        self.schedule = stage.fit(schedule.with_owner(self.random) if has_owner(seed) else schedule)
        self.stage, self.installation = stage, stage.reset(self.schedule, seed)
        self.true_time = Clock()
        self.sandbox = Sandbox(clock=self.true_time, seed=seed)
        self.control = self.sandbox.control
        self.control.configure(**self.schedule.market, refunds_move_money=False)
        for service in ("x402", "agentdoor", "agentpmt"):
            self.control.tune(service, **self.schedule.paywall)
        self.wallets = []
        for wallet in stage.wallets:
            self.add_wallet(wallet)
        self.trace, self.covered = [], defaultdict(Counter)
        self.solana, self.evm = Solana(self, seed), Evm(self, seed)
        self.owner, self.wallet = Owner(self, seed), Wallet(self)
        self.auditor, self.weather = Auditor(self), Weather(self)
        self.goods, self.outsiders = Goods(self), Outsiders(self, seed)
        self.computer = Computer(self, seed)
        self._servers, self._server_started, self.terminals = [], anyio.Event(), []

    async def run(self):
        shoppers = [Shopper(self, wish, copy) for wish in self.schedule.wishes for copy in range(wish.copies)]
        async with anyio.create_task_group() as self.tasks:
            for _ in range(self.schedule.servers):
                self.tasks.start_soon(self._run_server)
            for agent in self.stage.agents:
                assert (await self.call(agent, "pair"))["ok"]
            await self.solana.find_wallets()
            if self.schedule.wallet != "funded":
                self._fill_wallets("0")
            await self._storm(shoppers)
            await self._calm(shoppers)
            self.auditor.check_end(shoppers, await self._settle())
            self.wallet.check_books(await self.owner.withdrawals())
            await self.goods.check_all_can_be_fetched()
            if self.schedule.weeks_away:
                await self.goods.check_the_door_opens_again()
            for server in self._servers:
                server.kill()
            self.tasks.cancel_scope.cancel()
        self.covered["rails"].update(shopper.wish.rail for shopper in shoppers)
        self.covered["delivered by rail"].update(s.wish.rail for s in shoppers if s.ending == "delivered")
        self.covered["last answers"].update(shopper.ending for shopper in shoppers)
        self.covered["payments"].update(
            each["kind"] + " on Solana" * ("mint" in each) for each in self.control.payments()
        )

    async def _storm(self, shoppers):
        self.weather.calm = False
        self.tasks.start_soon(self.solana.trouble_the_node)
        self.tasks.start_soon(self.evm.trouble_the_node)
        async with anyio.create_task_group() as beside:
            beside.start_soon(self.outsiders.meddle)
            beside.start_soon(self.computer.make_trouble)
            if self.schedule.has_owner:
                beside.start_soon(self.owner.step_in)
            await self._shop(shoppers, TRIES_IN_THE_STORM)
            for troubled in (self.weather, self.solana, self.evm, self.outsiders, self.computer):
                troubled.clear_up()

    async def _calm(self, shoppers):
        if self.schedule.wallet == "empty until the storm ends":
            self._fill_wallets("100")
        if self.schedule.weeks_away:
            self.pass_time(3 * WEEK)
            await anyio.sleep(3)  # for every sweep to run
        if self.schedule.has_owner:
            await self.owner.tidy_up()
        await self.outsiders.pair_again()
        if self.schedule.weeks_away:
            for shopper in shoppers:
                await shopper.ask_for_the_result_again()
        else:  # half of them walk away, and their purchases must finish unasked
            await self._shop([shopper for shopper in shoppers if self.random.random() < 0.5], 1)
        await self.wallet.mine_all_that_was_seen()

    def add_wallet(self, address):
        self.wallets.append(address)
        self.control.agentpmt_gift(address, 1000)

    def wish_of(self, intent):
        names = (intent.seller_id, f"{intent.seller_id} {intent.operation}")
        return next(wish for wish in self.schedule.wishes if wish.name in names)

    def agent_of(self, wish):
        return self.stage.agents[self.schedule.wishes.index(wish) % len(self.stage.agents)]

    async def call(self, agent, tool, **arguments):
        return await (await self.any_server()).call(agent, tool, arguments)

    async def ask_until_answered(self, agent, tool, **arguments):
        """Under a short `wait`, a call that queues behind a slow request says to call again."""
        for _ in range(10):
            answer = await self.call(agent, tool, **arguments)
            if answer.get("status") != "pending" and "did not finish" not in answer.get("error", {}).get("message", ""):
                break
        return answer

    def note(self, *what):
        self.trace.append(f"{anyio.current_time():9.3f} " + " | ".join(str(part) for part in what if part))

    def pass_time(self, seconds):
        self.stage.clock.offset += seconds
        self.true_time.offset += seconds

    def crash(self, server):
        if not server.dead:
            self.note("crash")
            server.kill()
            if server in self._servers:  # and not one of the owner's commands
                self._servers.remove(server)
                self.tasks.start_soon(self._run_server, self.random.uniform(0.2, 5))

    def leave(self, server):
        if server in self._servers:
            self.note("the host leaves")
            server.leave()
            self._servers.remove(server)
            self.terminals.append(server)  # it takes no calls, and can still die
            self.tasks.start_soon(self._run_server, self.random.uniform(0.2, 5))

    def stop_every_process(self):
        for process in (*self._servers, *self.terminals):
            self.crash(process)

    async def any_server(self):
        while not self._servers:
            await self._server_started.wait()
        return self.random.choice(self._servers)

    def _fill_wallets(self, dollars):
        for wallet in self.wallets:
            self.control.set_balance(wallet, dollars)
        for wallet in self.solana.wallets:
            self.control.set_solana_balance(wallet, dollars)

    async def _run_server(self, after=0):
        await anyio.sleep(after)
        await Server(self).run(self._add_server)

    def _add_server(self, server):
        self._servers.append(server)
        self._server_started.set()
        self._server_started = anyio.Event()

    async def _shop(self, shoppers, tries):
        async with anyio.create_task_group() as shopping:
            for shopper in shoppers:
                shopping.start_soon(shopper.shop, tries)

    async def _settle(self):
        """Lets time pass until nothing is unfinished, or nothing more can change. Gives what is unfinished."""
        for jump in SETTLING_JUMPS:
            if not (self.schedule.has_owner or await self._unfinished()):
                break
            self.pass_time(jump)
            await anyio.sleep(3)
            with anyio.move_on_after(1000):  # work that never ends is reported as left hanging
                while self._is_busy():
                    await anyio.sleep(1)
        return await self._unfinished()

    def _is_busy(self):
        """A worker whose lease has lapsed may still wait for a slow request."""
        has_lease = self.stage.database.execute(_BEING_WORKED_ON.format(self.stage.clock())).fetchall()
        return has_lease or any(each.requests_under_way for each in (*self._servers, *self.terminals) if not each.dead)

    async def _unfinished(self):
        statuses = [await self.call(agent, "get_status") for agent in self.stage.agents]
        return [entry for status in statuses for entry in status["unfinished_purchases"]]
