import pytest

from tests.support.calls import Buyer
from tests.support.connections import add_connections


@pytest.fixture
def connection(rig):
    add_connections(rig, "studio")
    add_connections(rig, "shop")


@pytest.fixture
async def studio(rig, connection):
    async with rig.serve() as model:
        yield Buyer(model, "studio")


@pytest.fixture
def shop(studio):
    return Buyer(studio.model, "shop")
