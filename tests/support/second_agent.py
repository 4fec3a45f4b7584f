"""An agent of a fleet beside the default one, in this process."""

from contextlib import asynccontextmanager

from mcp import Client

from pairwarden.store import agents
from pairwarden.store.agents import Profile
from pairwarden.tools.server import ToolServer
from pairwarden_sandbox import MACHINE_ID
from tests.support.rig import Model


@asynccontextmanager
async def second_agent(rig, name, **limits):
    profile = Profile(machines=[MACHINE_ID], **limits)
    async with rig.runtime() as runtime:
        await runtime.store.write(lambda tx: agents.add(tx, name, profile, token=agents.new_token()))
        server = ToolServer(runtime.installation, lambda _: runtime.agent(name), client_is_owners_host=False)
        async with Client(server.mcp) as client:
            model = Model(client)
            await model.ok("pair")
            yield model
