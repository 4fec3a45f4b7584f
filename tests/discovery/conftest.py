import pytest

from tests.support.peers import PEERS, python_tool
from tests.support.real_servers import Server, _running


class DescribedSeller(Server):
    def books(self):
        """What it settled, in base units, and which handlers ran, since the last time of asking."""
        return self._operate("books")


@pytest.fixture(scope="session")
def _described_seller():
    with _running(python_tool("python"), PEERS / "described_seller.py") as url:
        yield DescribedSeller(url)


@pytest.fixture
def seller(_described_seller):
    """A real FastAPI app behind the `x402` package's middleware."""
    _described_seller.books()
    return _described_seller
