import pytest


@pytest.fixture
def era():
    """Money does not depend on the MCP revision, so one is enough."""
    return "auto"
