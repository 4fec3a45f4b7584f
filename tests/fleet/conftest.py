import pytest

from tests.support.fleet import serving
from tests.support.postgres import _postgres_server, postgres  # noqa: F401


@pytest.fixture
async def fleet(rig):
    async with serving(rig.runtime()) as fleet:
        yield fleet
