"""What is stored with a purchase that is a call on a connection."""

from dataclasses import replace
from typing import Any, Literal, Self

from pydantic.dataclasses import dataclass

from pairwarden.connections.redirects import Hop
from pairwarden.connections.replies import is_number, objects_in
from pairwarden.connections.request import Request
from pairwarden.errors import Failure
from pairwarden.http import Download, Reply
from pairwarden.payments import x402
from pairwarden.purchases.purchase import Details, Purchase
from pairwarden.results import FileReference, Original

KIND = "call"
LONGEST_HANDLER_SECONDS = 3600
SETTLING_SECONDS = 30

_CHALLENGE_FIELDS = ("x402Version", "accepts", "resource", "extensions")


@dataclass(frozen=True)
class PaymentRequired:
    """A 402's terms, and when they came by our clock and by the seller's."""

    challenge: dict[str, Any]
    seen_at: float
    seller_time: float | None

    @classmethod
    def in_reply(cls, reply: Reply, now: float) -> Self | None:
        if (challenge := x402.challenge_in(reply)) is not None:
            return cls({key: challenge[key] for key in _CHALLENGE_FIELDS if key in challenge}, now, reply.sent_at)
        if reply.status == 402 and x402.asks_for_mpp(reply.headers.get("www-authenticate")):
            raise x402.mpp_unsupported()
        if reply.status == 402 and len(reply.headers.get("payment-required", "")) > x402.MAX_CHALLENGE_CHARS:
            raise x402.unsupported(f"are longer than {x402.MAX_CHALLENGE_CHARS:,} characters")
        return None

    @property
    def clock_lead(self) -> float | None:
        return None if self.seller_time is None else self.seller_time - self.seen_at

    @property
    def valid_seconds(self) -> float:
        """The longest that any offer names."""
        named = (entry.get("maxTimeoutSeconds") for entry in objects_in(self.challenge.get("accepts")))
        return min(max([0, *filter(is_number, named)]), LONGEST_HANDLER_SECONDS)

    @property
    def offered_seconds(self) -> float:
        """How long the paid call may take."""
        return self.valid_seconds + SETTLING_SECONDS


@dataclass(frozen=True, kw_only=True)
class ServerFaults:
    """The 5xx replies to a paid call with an effect."""

    count: int
    at: float  # of the latest
    status: int


@dataclass(frozen=True, kw_only=True)
class Part:
    """The most that has come of a result whose download keeps breaking."""

    file: FileReference
    announced_bytes: int | None = None
    breaks: int = 1


@dataclass(frozen=True, kw_only=True)
class CreditPack:
    """For credits that are bought from AgentPMT."""

    balance_before: int | None = None
    used_before: int | None = None  # by our calls, at the most
    credits_seen: int = 0  # the rise in the balance since then that no other pack explains


@dataclass(frozen=True, kw_only=True)
class ToolAnswer:
    end: Literal["done", "failed", "lost", "too large"]
    result: Any = None
    original: Original | None = None
    file: FileReference | None = None  # in the place of `result`, unless that is set too
    files: tuple[FileReference, ...] | None = None
    limit_bytes: int | None = None
    said: str | None = None
    charged: int | None = None
    balance: int | None = None


@dataclass(frozen=True, kw_only=True)
class ToolCall:
    """For a call that AgentPMT charges to our credits."""

    account: str
    tool: str
    listed: int
    balance_before: int | None
    settled_before: int
    sent_at: float
    answer: ToolAnswer | None = None


@dataclass(frozen=True, kw_only=True)
class CallDetails(Details, kind=KIND):
    url: str
    only_reads: bool
    skip_input_check: bool = False
    payment_required: PaymentRequired | None = None
    refusal: Failure | None = None  # a final one of the payment, which is then not sent again
    offered_seconds: float = 0
    hop: Hop | None = None
    paywall: Hop | None = None  # the place of its result, if the call was taken for free and that named a price
    server_faults: ServerFaults | None = None
    part: Part | None = None
    pack: CreditPack | None = None
    tool_call: ToolCall | None = None

    def request(self, purchase: Purchase, download: Download) -> Request:
        intent = purchase.intent
        return Request(
            intent.operation, intent.input, purchase.id, self.skip_input_check, download, self.offered_seconds
        )

    def taking_over(self, earlier: Purchase) -> Self:
        """A job that only waits to be paid for, as after an approval, is not started again."""
        before = CallDetails.of(earlier)
        return replace(self, hop=before.paywall) if before.paywall and before.url == self.url else self
