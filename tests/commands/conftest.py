import shutil
import socket
import threading
from types import SimpleNamespace

import pytest
import uvicorn

from pairwarden_sandbox import Sandbox
from tests.commands.history import make_history
from tests.commands.owner import Owner


@pytest.fixture(scope="package")
def loopback():
    """Serves whichever `app` it is given. The records name this address, so every test's sandbox must be at it."""

    async def forward(scope, receive, send):
        await served.app(scope, receive, send)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        served = SimpleNamespace(url=f"http://127.0.0.1:{listener.getsockname()[1]}")
        server = uvicorn.Server(uvicorn.Config(forward, lifespan="off", log_config=None, access_log=False))
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        yield served
        server.should_exit = True
        thread.join()


@pytest.fixture(scope="package")
def original(tmp_path_factory):
    return tmp_path_factory.mktemp("original")


@pytest.fixture(scope="package")
def known(original, loopback):
    return make_history(original, loopback.url)


@pytest.fixture
def owner(original, known, loopback, tmp_path):
    """Each test has its own copy of the home and of the sandbox's state."""
    folder = shutil.copytree(original, tmp_path / "user")
    sandbox, owner = Sandbox(folder / "market"), Owner(folder, loopback.url)
    loopback.app, loopback.control = sandbox.app, sandbox.control
    yield owner
    owner.close()
    sandbox.close()
