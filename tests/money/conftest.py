import pytest


@pytest.fixture
def era():
    """Money does not depend on the MCP revision, so one is enough."""
    return "auto"


@pytest.fixture
async def owner(rig):
    """The process of the owner's commands, with a node."""
    rig.add_chain()
    async with rig.runtime() as runtime:
        yield runtime
