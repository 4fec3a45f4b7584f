import pytest

from tests.hosts.real.desk import Desk
from tests.hosts.real.programs import FRAMEWORKS, NODE_MODULES

pytest.register_assert_rewrite("tests.hosts.real.scripts")


@pytest.fixture
def desk(tmp_path):
    if not (NODE_MODULES.is_dir() and FRAMEWORKS.exists()):
        pytest.skip("the hosts are not installed: run scripts/install-hosts")
    desk = Desk(tmp_path)
    yield desk
    for server in desk.servers():
        server.kill()
