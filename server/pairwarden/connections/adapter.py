"""What a protocol must provide. An adapter authenticates and translates; paying and resuming are shared."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, ClassVar

from pairwarden.connections.descriptions.known import KnownRoutes
from pairwarden.connections.link import Link
from pairwarden.connections.replies import failure_in
from pairwarden.connections.request import Request
from pairwarden.errors import Advice
from pairwarden.http import Reply
from pairwarden.payments.method import PaymentHeader
from pairwarden.purchases.attempt import Attempt
from pairwarden.results import Outcome

Send = Callable[[dict[str, str]], Awaitable[Reply]]  # takes the headers of a credential
Steps = Callable[[Attempt], Awaitable[None]]


@dataclass(frozen=True)
class Plan:
    """What is known of a call before it is sent."""

    only_reads: bool  # then it is harmless to repeat, and is not recorded unless it asks for payment
    price: Decimal = Decimal(0)  # held in advance; an x402 price is learned from the 402 instead
    is_sent_first: bool = True  # `perform` has no steps of its own before the request


class Adapter(ABC):
    """One agent's side of one connection. It lives until the connection's settings change."""

    codes: ClassVar[Mapping[str, Advice]] = {}
    key_roles: ClassVar[tuple[str, ...]] = ()  # each `role` that it asks `Link.key` for
    enveloped: ClassVar[bool] = True  # a result may come inside JSON of the protocol's own
    takes_files: ClassVar[bool] = False
    final_refusals: ClassVar[tuple[str, ...]] = ()  # a person's decisions, which a repeat must not ask for again
    approval_seconds: ClassVar[float] = 0  # for this long a person may still approve a call whose connection is gone
    may_ask_to_pay = False  # by x402: so far, the protocol or an earlier reply says so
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

    async def keywords(self) -> str:
        """What the service says that it offers, by which each of its capabilities can be found."""
        return ""

    @abstractmethod
    async def plan(self, capability: str, arguments: dict[str, Any]) -> Plan:
        """Connects if needed, and refuses what the owner or the service is known not to allow."""

    @abstractmethod
    async def send(self, request: Request, payment: PaymentHeader | None) -> Reply:
        """Sends the call with a fresh credential. It may send again only if the credential itself was refused."""

    def read(self, reply: Reply) -> Any:
        """The result, which is a value within the reply or else the reply itself. Raises the service's refusal."""
        if not reply.ok:
            raise failure_in(reply, self.codes)
        return reply

    async def with_credential(self, send: Send) -> Reply:
        """For a request that fetches a result, where the protocol wants one to carry a credential."""
        return await send(self.link.api_key)

    def method_of(self, request: Request) -> str | None:
        """None where the protocol says where a call goes, so that no redirect can move it."""
        return None

    async def may_send(self, method: str, url: str) -> bool:
        """Whether the owner allows a request that a redirect asks for."""
        return method == "GET" and self.link.is_ours(url)

    async def recover(self, attempt: Attempt) -> Outcome | None:
        """The result of a paid call that the service now refuses, if the protocol can show that it had its effect."""
        return None

    async def perform(self, attempt: Attempt, usual_steps: Steps) -> None:
        """The steps of a recorded call. Override it only for a protocol with money of its own."""
        await usual_steps(attempt)
