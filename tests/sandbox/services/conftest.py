from contextlib import closing

import pytest

from pairwarden_sandbox import Sandbox
from tests.sandbox.services.clients import connect


@pytest.fixture
def sandbox():
    with closing(Sandbox(seed=1)) as sandbox:
        yield sandbox


@pytest.fixture
def control(sandbox):
    return sandbox.control


@pytest.fixture
async def http(sandbox):
    async with connect(sandbox) as client:
        yield client
