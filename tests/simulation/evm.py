"""Where there is an owner, the EVM chain takes time to be final, and its node has troubles of its own."""

import random

import anyio

# Each trouble, as knobs of the play chain or as a use of its controls.
TROUBLES = {
    "node lags": {"lag": 40, "lag_every": 1},
    "one backend lags": {"lag": 40, "lag_every": 2},
    "node is pruned": {"first_block": 2**60},
    "broadcasts are rate-limited": {"limit_next": 20},
    "headers are missing": {"miss_header_next": 4},
    "pool is emptied": lambda control: control.empty_pool(),
    "chain reorganises": lambda control: control.reorganise(),
    "blocks are full": lambda control: control.set_mining(False),
}
_CALM = {"lag": 0, "first_block": 0, "limit_next": 0, "miss_header_next": 0}


class Evm:
    def __init__(self, world, seed):
        self._world, self._control = world, world.control
        self._random = chance = random.Random(f"evm troubles {seed}")
        self._troubles = []
        if world.schedule.has_owner and world.schedule.has_node:
            self._troubles = chance.sample(list(TROUBLES), chance.choice((1, 2, 3, len(TROUBLES))))
            self._control.tune_chain(finality=chance.choice((0, 30, 900)), pending_counts_pool=chance.random() < 0.5)

    async def trouble_the_node(self):
        """Runs beside the shoppers, until the weather clears."""
        while self._troubles and not self._world.weather.calm:
            self._world.note(name := self._random.choice(self._troubles))
            self._world.covered["troubles on EVM"][name] += 1
            if callable(trouble := TROUBLES[name]):
                trouble(self._control)
            else:
                self._control.tune_chain(**trouble)
            await anyio.sleep(self._random.choice((1, 10, 40)) * self._random.random())
            self.clear_up()
            await anyio.sleep(self._random.choice((1, 10)) * self._random.random())

    def clear_up(self):
        if self._troubles:
            self._control.tune_chain(**_CALM)
            self._control.set_mining(True)
