"""In one schedule of five, most sellers are paid on Solana instead, and its node has troubles of its own.

Its choices come from a random stream of their own, so a seed's other choices do not depend on them. The rules are the
auditor's usual ones: the play Solana writes the same books as the play EVM chain.
"""

import random

import anyio

SHARE_OF_SCHEDULES = 0.2

# Each trouble, as knobs of the play Solana.
TROUBLES = {
    "node lags": {"lag": 90},
    "history lags": {"history_lag": 90},
    "node is pruned": {"first_slot": 2**60},
    "node hides transactions": {"shows_transactions": False},
    "node limits its rate": {"history_calls": 2},
    "node is behind the asked slot": {"behind_next": 3},
    "transaction fails": {"fail_next": 1},
    "transactions are dropped": {"drop_next": 50},
}
_CALM = {"lag": 0, "history_lag": 0, "first_slot": 0, "shows_transactions": True, "fail_next": 0, "drop_next": 0}
_CALM |= {"history_calls": None, "behind_next": 0}


def is_on_solana(seed):
    return random.Random(f"solana {seed}").random() < SHARE_OF_SCHEDULES


class Solana:
    def __init__(self, world, seed):
        self._world, self._control = world, world.control
        self._random = chance = random.Random(f"solana troubles {seed}")
        self.is_on, self.wallets = world.schedule.on_solana, []
        if not self.is_on:
            return
        self._troubles = chance.sample(list(TROUBLES), chance.choice((0, 1, 2, len(TROUBLES))))
        self._control.tune_solana(memo=chance.choice((None, "one memo for all")), lists_memos=chance.random() < 0.7)
        for service in ("x402", "agentdoor"):
            self._control.tune(service, networks=["solana"])
        for wish in world.schedule.wishes:
            if wish.is_order and wish.rail.startswith("x402"):
                self._control.set_service(wish.name, networks=["solana"])
            elif wish.rail == "transfer":
                self._control.set_service(wish.name, chain="solana")

    async def find_wallets(self):
        for agent in self._world.stage.agents if self.is_on else ():
            self.wallets.append((await self._world.call(agent, "get_status"))["addresses"]["solana_wallet"])

    async def trouble_the_node(self):
        """Runs beside the shoppers, until the weather clears."""
        while self.is_on and self._troubles and not self._world.weather.calm:
            self._world.note(trouble := self._random.choice(self._troubles))
            self._world.covered["troubles on Solana"][trouble] += 1
            self._control.tune_solana(**TROUBLES[trouble])
            await anyio.sleep(self._random.choice((1, 10, 80)) * self._random.random())
            self.clear_up()
            await anyio.sleep(self._random.choice((1, 10)) * self._random.random())

    def clear_up(self):
        if self.is_on:
            self._control.tune_solana(**_CALM)
