import pytest

from pairwarden_sandbox.process import running_sandbox
from tests.support.desk import Desk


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
