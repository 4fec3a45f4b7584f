"""The sandbox's services, as connections in a test's config.toml."""

from contextlib import asynccontextmanager

from mcp import Client

from pairwarden.cli.sandbox import sandbox_settings
from pairwarden.runtime import Runtime
from pairwarden.settings.installation import Installation
from pairwarden.tools.server import ToolServer
from tests.support.rig import Model


def add_connections(rig, *names, **overrides):
    """An override of None leaves the key out."""
    offered = sandbox_settings(rig.url)["connections"]
    tables = {name: offered[name] | overrides for name in names or offered}
    rig.configure(
        connections={
            name: {key: value for key, value in table.items() if value is not None} for name, table in tables.items()
        }
    )


@asynccontextmanager
async def serving(home, transport=None, **options):
    """A server in this process, on real time and real sockets."""
    async with Runtime(Installation(home.home, {}), transport=transport, **options) as runtime:
        server = ToolServer(runtime.installation, lambda _: runtime.agent(), client_is_owners_host=True)
        async with Client(server.mcp) as client:
            yield Model(client)


class Caller:
    """A model that calls one connection."""

    def __init__(self, model, connection):
        self.model = model
        self.connection = connection

    async def call(self, capability, /, **arguments):
        return await self.model.call("call_capability", **self._request(capability, arguments))

    async def result(self, capability, /, **arguments):
        called = await self.model.ok("call_capability", **self._request(capability, arguments))
        assert called["status"] == "done", called
        return called["result"]

    async def refused(self, code, capability, /, **arguments):
        return await self.model.refused(code, "call_capability", **self._request(capability, arguments))

    async def connect(self):
        return await self.model.ok("connect", connection=self.connection)

    async def capabilities(self):
        listed = await self.model.ok("list_capabilities", connection=self.connection)
        return {entry["capability"]: entry for entry in listed["capabilities"]}

    def _request(self, capability, arguments):
        return {"connection": self.connection, "capability": capability, "arguments": arguments}
