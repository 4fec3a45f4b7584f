import pytest


@pytest.fixture
def era():
    """Money does not depend on the protocol era, so one is enough."""
    return "auto"
