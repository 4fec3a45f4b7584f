"""The home folder and database. Making keys and tables, and compiling SQL, would take longer than a schedule."""

import shutil
import sqlite3
import tempfile
from contextlib import asynccontextmanager, closing, contextmanager
from pathlib import Path
from random import Random

import anyio

from pairwarden.runtime import Runtime
from pairwarden.settings.installation import Installation
from pairwarden.store.sqlite import DATABASE_FILE, SqliteStore
from tests.simulation.budgets import draw_limits
from tests.support.connections import add_connections
from tests.support.rig import Home
from tests.support.virtual_time import Clock

MEMORY_DISK = Path("/dev/shm")


class BareStage(Home):
    """`database` is a second, plain connection: the auditor reads the ledger without the code under test."""

    def __init__(self, home):
        super().__init__(home, "http://127.0.0.1", control=None)
        (shared := home / "shared").mkdir(exist_ok=True)
        (shared / "route.csv").write_text("stop,minutes\nBay 7,12\n")
        self.configure(keys={"seal": "file"}, files={"share": str(shared)})
        add_connections(self, "shop", allow=["* /**"])
        add_connections(self, "weather", "agentpmt", "studio")
        self.clock, self.budgets = Clock(), {}

    def fit(self, schedule):
        return schedule

    def set_scene(self, schedule, limits):
        self.config["limits"] = limits | ({"approval_above": "0.2"} if schedule.approvals else {})
        self.config["limits"] |= {"repeat_window": "12h"} if schedule.repeat_window else {}
        self.config["chains"] = {"base-sepolia": {"rpc_url": f"{self.url}/rpc"}} if schedule.has_node else {}
        self.config["chains"] |= {"solana": {"rpc_url": f"{self.url}/solana"}} if schedule.on_solana else {}
        self.configure(approvals={"device_actions": schedule.approvals})
        return Installation(self.home, self.environ)

    async def make_keys(self):
        """Gives each agent's wallet."""
        async with Runtime(Installation(self.home, self.environ)) as runtime:
            self.agent_keys = [await (await runtime.agent(name)).context.keys.evm("agent") for name in self.agents]
            return [(await (await runtime.agent(name)).status())["addresses"]["wallet"] for name in self.agents]


class Stage(BareStage):
    agents = ("default",)

    def __init__(self, home):
        super().__init__(home)
        self.store = SqliteStore(home / DATABASE_FILE, self.clock)
        self.wallets = anyio.run(self.make_keys)
        self.database, self._template = self._connect(), sqlite3.connect(":memory:")
        self.database.backup(self._template)

    def _connect(self):
        return sqlite3.connect(self.home / DATABASE_FILE, isolation_level=None)

    @contextmanager
    def closed(self):
        self.store.close()
        self.database.close()
        try:
            yield
        finally:
            self.database = self._connect()

    def close(self):
        for each in (self.store, self.database, self._template):
            each.close()

    def reset(self, schedule, seed):
        self._template.backup(self.database)
        for folder in (self.home / "results", *self.home.glob("before-restore-*")):
            shutil.rmtree(folder, ignore_errors=True)
        self.clock.offset = Clock().offset + schedule.clock_error
        self.budgets = draw_limits(seed, schedule, self.clock())
        limits = {"per_transaction": str(schedule.per_transaction), "daily": str(schedule.daily)}
        wait = Random(f"wait {seed}").choice([None, None, None, None, None, None, 1, 4])
        self.config["tools"] = {"wait": wait} if wait else {}
        return self.set_scene(schedule, limits | self.budgets)

    @asynccontextmanager
    async def opened_store(self):
        yield self.store


@contextmanager
def open_stage():
    with (
        tempfile.TemporaryDirectory(dir=MEMORY_DISK if MEMORY_DISK.is_dir() else None) as home,
        closing(Stage(Path(home))) as stage,
    ):
        yield stage
