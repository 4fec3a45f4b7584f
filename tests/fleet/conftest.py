import pytest

from tests.support.fleet import serving


@pytest.fixture
async def fleet(rig):
    async with serving(rig.runtime()) as fleet:
        yield fleet
