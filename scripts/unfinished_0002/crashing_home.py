"""A new home whose servers and commands die at the request that a fault stalls."""

import asyncio
import sqlite3
from contextlib import closing, contextmanager
from unittest import mock

import anyio

from pairwarden.store.leases import Leases
from tests.solana.support import turn_on
from tests.support.connections import add_connections
from tests.support.rig import Home
from tests.support.virtual_home import VirtualHome
from tests.support.virtual_time import EPOCH


class CrashingHome(VirtualHome, Home):
    def __init__(self, folder):
        Home.__init__(self, folder / "home", "http://127.0.0.1", None)
        VirtualHome.__init__(self, folder, EPOCH)
        self.configure(limits={"daily": "100"}, keys={"seal": "passphrase"}, approvals={"device_actions": False})
        self.add_chain()
        turn_on(self)
        add_connections(self, "shop", "agentpmt")
        self.call("pair")

    def call(self, tool, **arguments):
        return self.as_agent(lambda model: model.call(tool, **arguments), resumes=False)

    def run(self, work):
        async def until_stalled():
            with anyio.CancelScope() as scope:
                watcher = asyncio.create_task(self._cancel_when_stalled(scope))
                try:
                    return await work()
                finally:
                    watcher.cancel()
            return None

        release = Leases._release

        async def release_unless_dead(leases, lease):
            if not self._is_dead:
                await release(leases, lease)

        self._is_dead = False
        with mock.patch.object(Leases, "_release", release_unless_dead):
            return super().run(until_stalled)

    @contextmanager
    def faults(self, *faults):
        for fault in faults:
            self.control.add_fault(**{"method": "POST"} | fault)
        yield
        self.control.clear_faults()

    @contextmanager
    def without_node(self, chain):
        node = self.config["chains"].pop(chain)
        self.configure()
        yield
        self.configure(chains={chain: node})

    def rows(self, query):
        with closing(sqlite3.connect(self.home / "pairwarden.db")) as database:
            return database.execute(query).fetchall()

    async def _cancel_when_stalled(self, scope):
        while not self.control.stalled():
            await anyio.sleep(0.05)
        self._is_dead = True
        scope.cancel()


def before(path, containing="", **options):
    """A fault: the process dies before this request has its effect."""
    return {"path": path, "containing": containing, "stall": True, **options}


def after(path, containing="", **options):
    """A fault: the request has its effect, and the process dies before it hears so."""
    return before(path, containing, when="after", **options)


def down(path, method="*", **options):
    """A fault: no such request is answered."""
    return {"method": method, "path": path, "lose": True, "times": None, **options}


EVM_SEND, SOLANA_SEND = ("/rpc$", "eth_sendRawTransaction"), ("/solana$", "sendTransaction")
