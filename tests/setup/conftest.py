import pytest

from tests.support.desk import Desk
from tests.support.sandbox import running_sandbox


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path / "user")


@pytest.fixture
def market():
    with running_sandbox() as sandbox:
        yield sandbox


@pytest.fixture
def ready(desk, market):
    """An owner who has run `init`."""
    desk.run("init", "--yes", "--url", market.url, "--per-transaction", "5", "--daily", "10")
    return desk
