"""These tests ask one rule at a time for its exact answer, with no seller."""

import pytest


@pytest.fixture
async def context(rig):
    async with rig.runtime() as runtime:
        yield (await runtime.agent()).context
