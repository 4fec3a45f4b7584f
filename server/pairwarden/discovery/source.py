"""What the search needs from the market and from each connection."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from pairwarden.discovery.index_cache import IndexCache
from pairwarden.errors import PairwardenError

Match = dict[str, Any]  # as the model sees it: `price`, `allowed` and `call` are always there


@dataclass(frozen=True, eq=False, slots=True)
class Listing:
    """One thing that can be bought: a market service's operation, or a connection's capability."""

    source: "Source"
    identity: tuple[str, str]  # the same for one thing that is reached in two ways
    price: Decimal | None  # as listed
    about: Any  # whatever its source needs to make a match of it


class Source(ABC):
    cache: IndexCache[Listing]

    @property
    @abstractmethod
    def named(self) -> dict[str, str]:
        """How a result names it."""

    @property
    def fault(self) -> PairwardenError | None:
        return self.cache.fault

    @abstractmethod
    async def matches(self, listings: list[Listing], max_price: Decimal | None) -> list[Match]:
        """One for each, judged by the limits as they are now."""


def refused(error: PairwardenError) -> Match:
    return {"allowed": False, "why_not": {"code": error.code, "message": error.message}}
