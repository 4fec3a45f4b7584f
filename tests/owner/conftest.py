import pytest


@pytest.fixture
async def owner(rig):
    """The owner's side of the installation, apart from any server's."""
    async with rig.runtime() as runtime:
        yield runtime
