import pytest

from tests.support.postgres import _postgres_server, postgres  # noqa: F401


@pytest.fixture
async def owner(rig):
    """The owner's side of the installation, apart from any server's."""
    async with rig.runtime() as runtime:
        yield runtime
