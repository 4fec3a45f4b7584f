import pytest

from tests.support.connections import add_connections
from tests.support.reader import Reader


@pytest.fixture
def reader(live, request):
    failures = request.session.testsfailed
    reader = Reader(live, request.param)
    yield reader
    assert not reader.untried or request.session.testsfailed > failures, "the page has commands that nothing tried"


@pytest.fixture
async def agent(reader):
    """Paired, with a node and two sellers outside the market."""
    reader.live.add_chain()
    add_connections(reader.live, "shop", "studio")
    async with reader.model() as model:
        await model.ok("pair")
        yield model
