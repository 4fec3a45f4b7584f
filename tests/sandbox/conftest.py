from contextlib import closing

import pytest

from pairwarden_sandbox import Sandbox
from tests.sandbox.buyer import NOW, Buyer


@pytest.fixture
async def visitor():
    """A client of a fresh sandbox whose clock stands still."""
    with closing(Sandbox(clock=lambda: NOW, seed=1)) as sandbox:
        yield Buyer(sandbox)


@pytest.fixture
async def buyer(visitor):
    """The same, paired with no limits."""
    await visitor.pair()
    return visitor
