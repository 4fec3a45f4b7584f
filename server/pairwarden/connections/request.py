"""A call as an adapter is asked to send it."""

from dataclasses import dataclass, field
from typing import Any

from pairwarden.http import Download

CALL_SECONDS = 120.0


@dataclass(frozen=True)
class Request:
    capability: str
    arguments: dict[str, Any]
    call_id: str | None = None  # the same for every send of a recorded call
    skip_input_check: bool = False
    download: Download | None = None  # pass it to `Link.send`, for the one request that may bring the result
    offered_seconds: float = 0  # how long the seller's offer says that a paid call may take
    moved_to: str | None = None  # a redirect's URL, which takes the place of the route's path and query
    proof: dict[str, str] = field(default_factory=dict, repr=False)  # the header of a sign-in

    def timeout(self, usual: float = CALL_SECONDS) -> float:
        return max(usual, self.offered_seconds)
