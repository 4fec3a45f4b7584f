"""The `[tools]` table: how the tools are shown to an MCP host."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from pairwarden.settings.limit_values import read_duration
from pairwarden.settings.table import Table

WAIT_SECONDS = 38.0  # most hosts give up at about 60
GRACE_SECONDS = 5.0  # beyond the wait, for putting the answer together and for work that cannot answer `pending`
LEAST_CALL_SECONDS = 3.0
MAX_WAIT_SECONDS = 3600


def call_seconds(wait: float) -> float:
    """After which a call is cut off, whatever it does."""
    return max(wait + min(wait / 7, GRACE_SECONDS), LEAST_CALL_SECONDS)


class Tools(Table):
    objects_as_text: bool = Field(
        False,
        description="Ask for input and arguments as JSON in a string, and give every argument one plain type. "
        "Turn this on if the host rejects the tools' "
        "schemas, or sends those objects empty. Restart the host afterwards.",
    )
    wait: Annotated[int | None, BeforeValidator(read_duration)] = Field(
        None,
        le=MAX_WAIT_SECONDS,
        description="Seconds before any tool answers `pending` or `waiting`. "
        "Keep it a fifth below the host's time-out. Unset, a purchase waits 38.",
    )
