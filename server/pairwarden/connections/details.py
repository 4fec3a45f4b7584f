"""What is stored with a purchase that is a call on a connection."""

from dataclasses import dataclass
from typing import Any, Literal, Self

from pydantic import BaseModel

from pairwarden.http import Reply
from pairwarden.payments import x402
from pairwarden.purchases.purchase import Details

KIND = "call"

_CHALLENGE_FIELDS = ("x402Version", "accepts", "resource", "extensions")


@dataclass(frozen=True)
class Demand:
    """A 402's terms, and when they came by our clock and by the seller's."""

    challenge: dict[str, Any]
    seen_at: float
    seller_time: float

    @classmethod
    def in_reply(cls, reply: Reply, now: float) -> Self | None:
        if (challenge := x402.challenge_in(reply)) is not None:
            return cls(
                {key: challenge[key] for key in _CHALLENGE_FIELDS if key in challenge}, now, reply.sent_at or now
            )
        if reply.status == 402 and x402.asks_for_mpp(reply.headers.get("www-authenticate")):
            raise x402.mpp_unsupported()
        return None

    @property
    def clock_lead(self) -> float:
        return self.seller_time - self.seen_at


class CreditPack(BaseModel):
    """For credits that are bought from AgentPMT."""

    balance_before: int | None = None
    seen_in_balance: bool = False


class ToolAnswer(BaseModel):
    end: Literal["done", "failed", "lost"]
    result: Any = None
    said: str | None = None
    charged: int | None = None
    balance: int | None = None


class ToolCall(BaseModel):
    """For a call that AgentPMT charges to our credits."""

    account: str
    tool: str
    listed: int
    balance_before: int | None
    settled_before: int
    sent_at: float
    sealed: str | None = None  # the signed call, in hex, until it is answered
    answer: ToolAnswer | None = None
    doubt: dict[str, Any] | None = None  # the details of the refusal that made its outcome unknowable


class CallDetails(Details, kind=KIND):
    url: str
    only_reads: bool
    skip_input_check: bool = False
    demand: Demand | None = None
    refusal: dict[str, Any] | None = None  # a final one of the payment, which is then not sent again
    pack: CreditPack | None = None
    tool_call: ToolCall | None = None
