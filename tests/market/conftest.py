import pytest


@pytest.fixture
async def agent(rig):
    """A paired agent, for tests in which the MCP revision plays no part."""
    async with rig.serve() as model:
        await model.ok("pair")
        yield model
