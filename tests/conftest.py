import os

import pytest

from pairwarden_sandbox.process import running_sandbox
from tests.support.anvil import running_anvil
from tests.support.postgres import running_postgres
from tests.support.rig import NO_KEYCHAIN, LiveRig, Rig
from tests.support.selection import quick, runs_in_process
from tests.support.virtual_time import VirtualTimeLoop

os.environ.update(NO_KEYCHAIN)


@pytest.fixture
def anyio_backend(request):
    return ("asyncio", {"loop_factory": VirtualTimeLoop} if "rig" in request.fixturenames else {})


@pytest.fixture
async def rig(tmp_path):
    """Server and sandbox in this process, on virtual time."""
    rig = Rig(tmp_path / "home")
    yield rig
    rig.sandbox.close()


@pytest.fixture(params=["legacy", "auto"], ids=["legacy", "modern"])
def era(request):
    return request.param


@pytest.fixture
async def model(rig, era):
    """A paired agent, under MCP revision 2026-07-28 and under the one before."""
    async with rig.serve(mode=era) as model:
        await model.ok("pair")
        yield model


@pytest.fixture
def live(tmp_path):
    """Server, sandbox and commands as real processes, on loopback."""
    with running_sandbox() as sandbox:
        yield LiveRig(tmp_path / "home", sandbox)


@pytest.fixture(scope="module")
def shared_sandbox():
    """One sandbox process for a module whose tests leave nothing in each other's way."""
    with running_sandbox() as sandbox:
        yield sandbox


@pytest.fixture(scope="module")
def running_chain():
    with running_anvil() as anvil:
        yield anvil


@pytest.fixture
def anvil(running_chain):
    snapshot = running_chain.rpc("evm_snapshot")
    yield running_chain
    running_chain.rpc("evm_revert", snapshot)
    running_chain.rpc("evm_setAutomine", True)


@pytest.fixture(scope="session")
def _postgres_server():
    with running_postgres() as server:
        yield server


@pytest.fixture
def postgres(_postgres_server):
    """One server for all tests. A test may stop it."""
    if not _postgres_server.is_running:
        _postgres_server.start()
    return _postgres_server


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI installs every tool, so a skip there means that a check silently did not run."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"skipped in CI: {report.longrepr}"
    return report


def pytest_addoption(parser):
    parser.addoption("--in-process", action="store_true", help="Only tests that start no other program.")
    parser.addoption("--quick", action="store_true", help="Some tests of every part, in under two minutes.")


def pytest_collection_modifyitems(config, items):
    if config.getoption("in_process"):
        items[:] = [item for item in items if runs_in_process(item)]
    if config.getoption("quick"):
        items[:] = quick(items)
