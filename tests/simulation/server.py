"""One life of a server process. Once dead it reaches neither the store nor the network, so it cleans nothing up."""

from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial

import anyio
import httpx
from mcp import Client, MCPError

from pairwarden.errors import StoreUnavailable
from pairwarden.runtime import Runtime
from pairwarden.store.transaction import Store
from pairwarden.tools.server import ToolServer


class Server:
    def __init__(self, world):
        self._clients = {}
        self._world = world
        self._has_left, self._draining = anyio.Event(), anyio.CancelScope()
        self.dead = False
        self.calls = []
        self.requests_under_way = 0

    async def run(self, on_ready):
        world = self._world
        reach = {"transport": _Transport(world, self), "store": _Store(world, self)}
        async with Runtime(world.installation, clock=world.stage.clock, **reach) as runtime, AsyncExitStack() as stack:
            for agent in world.stage.agents:
                find = partial(lambda name, _: runtime.agent(name), agent)
                tools = ToolServer(world.installation, find, client_is_owners_host=False)
                self._clients[agent] = await stack.enter_async_context(Client(tools.mcp))
            on_ready(self)
            async with anyio.create_task_group() as sweeping:
                sweeping.start_soon(runtime.resume_purchases)
                await self._has_left.wait()
                sweeping.cancel_scope.cancel()
            with self._draining, suppress(StoreUnavailable):
                for agent in (await runtime.everyone()).values():
                    await agent.purchases.drain()
            self.dead = True

    def kill(self):
        self.dead = True
        self._draining.cancel()
        self.leave()

    def leave(self):
        """Its host has gone. It finishes what is paid for, and then stops."""
        self._has_left.set()
        for call in self.calls:
            call.cancel()

    async def call(self, agent, tool, arguments):
        """The answer, or None if the call was cancelled or the server died."""
        started = anyio.current_time()
        with anyio.CancelScope() as call:
            self.calls.append(call)
            try:
                answer = await self._clients[agent].call_tool(tool, arguments)
            except (RuntimeError, MCPError):
                if not self.dead:  # a dead server's client is closed under the call
                    raise
            finally:
                self.calls.remove(call)
        if call.cancel_called or self.dead:
            return None
        self._world.auditor.check_duration(tool, anyio.current_time() - started)
        return answer.structured_content


class Terminal(Server):
    """One of the owner's commands, in a process that can die as a server can."""

    @asynccontextmanager
    async def opened(self):
        world = self._world
        reach = {"transport": _Transport(world, self), "store": _Store(world, self)}
        async with Runtime(world.installation, clock=world.stage.clock, **reach) as runtime:
            with anyio.CancelScope() as command:
                self.calls.append(command)
                world.terminals.append(self)
                yield runtime


class _Transport(httpx.AsyncBaseTransport):
    def __init__(self, world, server):
        self._world, self._server = world, server

    async def handle_async_request(self, request):
        if self._server.dead:
            await anyio.sleep_forever()
        self._server.requests_under_way += 1
        try:
            return await self._world.weather.carry(self._server, request)
        finally:
            self._server.requests_under_way -= 1


class _Store(Store):
    """Transactions never wait, so the servers of one event loop can share a connection and still be apart."""

    def __init__(self, world, server):
        self._world, self._server, self._store = world, server, world.store
        self.folder = world.store.folder

    async def read(self, work):
        self._refuse_if_dead()
        return await self._store.read(work)

    async def write(self, work, *, durable=True, agent=None):
        self._refuse_if_dead()
        self._world.computer.refuse_if_full()
        result = await self._store.write(work, durable=durable, agent=agent)
        self._world.auditor.check_ledger()
        self._world.owner.word.check()
        self._world.outsiders.check()
        self._world.computer.check()
        self._world.weather.after_write(self._server)
        self._refuse_if_dead()
        return result

    def _refuse_if_dead(self):
        if self._server.dead:
            raise StoreUnavailable("This process is dead.")
