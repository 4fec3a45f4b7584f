"""What a protocol must provide. An adapter authenticates and translates; paying and resuming are shared."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, ClassVar

from pairwarden.connections.descriptions.known import KnownRoutes
from pairwarden.connections.exchange import Request, exchange
from pairwarden.connections.link import Link
from pairwarden.connections.replies import failure_in, result_in
from pairwarden.errors import Advice
from pairwarden.http import Reply
from pairwarden.payments.x402 import Authorization
from pairwarden.purchases.attempt import Attempt


@dataclass(frozen=True)
class Plan:
    """What is known of a call before it is sent."""

    only_reads: bool  # then it is harmless to repeat, and is not recorded unless it asks for payment
    price: Decimal = Decimal(0)  # held in advance; an x402 price is learned from the 402 instead


class Adapter(ABC):
    """One agent's side of one connection. It lives until the connection's settings change."""

    codes: ClassVar[Mapping[str, Advice]] = {}
    key_roles: ClassVar[tuple[str, ...]] = ()  # each `role` that it asks `Link.key` for
    known_routes: KnownRoutes | None = None  # where the capabilities are HTTP routes

    def __init__(self, link: Link) -> None:
        self.link = link

    @abstractmethod
    async def discover(self) -> dict[str, Any]:
        """What the service says of itself, with no key and no credential. Raises if it is not this protocol."""

    async def connect(self) -> dict[str, Any]:
        """Registers or signs in if that is still needed, and says what was granted."""
        return await self.discover()

    @abstractmethod
    async def capabilities(self) -> list[dict[str, Any]]:
        """Each has `capability` and, where known, `description`, `arguments`, `price` and `constraints`."""

    @abstractmethod
    async def plan(self, capability: str, arguments: dict[str, Any]) -> Plan:
        """Connects if needed, and refuses what the owner or the service is known not to allow."""

    @abstractmethod
    async def send(self, request: Request, payment: Authorization | None) -> Reply:
        """Sends the call with a fresh credential. It may send again only if the credential itself was refused."""

    def read(self, reply: Reply) -> Any:
        """The result for the model, or raises the service's refusal."""
        if not reply.ok:
            raise failure_in(reply, self.codes)
        return result_in(reply)

    async def perform(self, attempt: Attempt) -> None:
        """The steps of a recorded call. Override it only for a protocol with money of its own."""
        await exchange(attempt, self.send, self.read)
