import pytest

from tests.support.inbox import listening_owner, running_inbox


@pytest.fixture
async def agent(rig):
    """A paired agent, for tests in which the MCP revision plays no part."""
    async with rig.serve() as model:
        await model.ok("pair")
        yield model


@pytest.fixture
def told(rig):
    with running_inbox() as inbox:
        yield listening_owner(rig, inbox)
