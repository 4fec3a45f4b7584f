"""The home folder and database. Making keys and tables, and compiling SQL, would take longer than a schedule."""

import sqlite3
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import anyio

from pairwarden.runtime import Runtime
from pairwarden.settings.installation import Installation
from pairwarden.store.sqlite import DATABASE_FILE, SqliteStore
from tests.simulation.budgets import draw_limits
from tests.support.connections import add_connections
from tests.support.rig import Home
from tests.support.virtual_time import Clock

MEMORY_DISK = Path("/dev/shm")


class Stage(Home):
    """`database` is a second, plain connection: the auditor reads the ledger without the code under test."""

    def __init__(self, home, database, template):
        super().__init__(home, "http://127.0.0.1", control=None)
        self.configure(keys={"seal": "file"})
        add_connections(self, "shop", allow=["* /**"])
        add_connections(self, "weather", "agentpmt")
        self.clock = Clock()
        self.store = SqliteStore(home / DATABASE_FILE, self.clock)
        self.database, self._template = database, template
        self.wallet = anyio.run(self._make_keys)
        database.backup(template)

    def reset(self, schedule, seed):
        self._template.backup(self.database)
        self.clock.offset = Clock().offset
        limits = {"per_transaction": str(schedule.per_transaction), "daily": str(schedule.daily)}
        self.budgets = draw_limits(seed, schedule, self.clock())
        self.config["limits"] = limits | self.budgets | ({"approval_above": "0.2"} if schedule.approvals else {})
        self.config["chains"] = {"base-sepolia": {"rpc_url": f"{self.url}/rpc"}} if schedule.has_node else {}
        self.configure(approvals={"device_actions": schedule.approvals})
        return Installation(self.home, {})

    async def _make_keys(self):
        async with Runtime(Installation(self.home, {})) as runtime:
            return (await (await runtime.agent()).status())["addresses"]["wallet"]


@contextmanager
def open_stage():
    with (
        tempfile.TemporaryDirectory(dir=MEMORY_DISK if MEMORY_DISK.is_dir() else None) as home,
        closing(sqlite3.connect(Path(home) / DATABASE_FILE, isolation_level=None)) as database,
        closing(sqlite3.connect(":memory:")) as template,
    ):
        stage = Stage(Path(home), database, template)
        with closing(stage.store):
            yield stage
