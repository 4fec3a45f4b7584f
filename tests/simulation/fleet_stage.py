"""The stage on PostgreSQL, where agents write side by side and only `overall_daily` binds them together."""

import dataclasses
from contextlib import aclosing, asynccontextmanager

import anyio
import psycopg

from pairwarden.store.postgres import PostgresStore
from tests.simulation.stage import BareStage
from tests.support.fleet import add_agent
from tests.support.virtual_time import Clock


class FleetStage(BareStage):
    agents = ("van", "cart", "drone")

    def __init__(self, home, postgres):
        super().__init__(home)
        self._postgres, self.database = postgres, None
        self._use("template")
        anyio.run(self._add_agents)
        self.wallets = anyio.run(self.make_keys)

    def fit(self, schedule):
        """Agents have ample limits of their own, and the schedule's limit for the day binds them all."""
        return dataclasses.replace(schedule, per_transaction=5)

    def reset(self, schedule, seed):
        self.close()
        self.database = psycopg.connect(self._use(seed, "TEMPLATE schedule_template"), autocommit=True)
        self.clock.offset = Clock().offset + schedule.clock_error
        return self.set_scene(schedule, {"overall_daily": str(schedule.daily)})

    @asynccontextmanager
    async def opened_store(self):
        async with aclosing(PostgresStore(self.environ["PAIRWARDEN_DATABASE_URL"], self.clock)) as store:
            yield store

    def close(self):
        if self.database is not None:
            self.database.close()

    def _use(self, name, options=""):
        self._postgres.sql(self._postgres.url_of("postgres"), f"CREATE DATABASE schedule_{name} {options}")
        self.environ = {"PAIRWARDEN_DATABASE_URL": self._postgres.url_of(f"schedule_{name}")}
        return self.environ["PAIRWARDEN_DATABASE_URL"]

    async def _add_agents(self):
        async with self.opened_store() as store:
            for name in self.agents:
                await add_agent(store, name, daily="1000", connections=list(self.config["connections"]))
