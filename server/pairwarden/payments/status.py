"""What may happen to a payment, and what a look at the chain can show of it. There is no I/O."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, StrEnum


class PaymentStatus(StrEnum):
    SUBMITTED = "submitted"  # stored before its bytes leave
    REQUESTED = "requested"  # a person must pay
    PRESUMED = "presumed"  # it can no longer be used, and nobody can say whether it was
    SETTLED = "settled"
    FAILED = "failed"
    EXPIRED = "expired"
    REPLACED = "replaced"  # another program's transaction took its nonce
    CANCELLED = "cancelled"
    REFUNDED = "refunded"

    @property
    def is_unresolved(self) -> bool:
        """Its bytes may have left, and what they did is not known."""
        return self in (PaymentStatus.SUBMITTED, PaymentStatus.PRESUMED)

    @property
    def moved_nothing(self) -> bool:
        return self in (PaymentStatus.FAILED, PaymentStatus.EXPIRED, PaymentStatus.REPLACED, PaymentStatus.CANCELLED)


class Witness(StrEnum):
    """Who says that a payment has its status."""

    CHAIN = "chain"
    SELLER = "seller"
    OWNER = "owner"
    CLOCK = "clock"


S = PaymentStatus

TRANSITIONS: Mapping[PaymentStatus, tuple[PaymentStatus, ...]] = {
    S.SUBMITTED: (S.SETTLED, S.PRESUMED, S.FAILED, S.EXPIRED, S.REPLACED, S.CANCELLED),
    S.REQUESTED: (S.SETTLED, S.EXPIRED, S.CANCELLED),
    S.PRESUMED: (S.SETTLED, S.EXPIRED, S.FAILED),
    S.SETTLED: (S.REFUNDED, S.SUBMITTED),  # back, until a final block has it
    S.EXPIRED: (S.SETTLED,),  # a request that the owner pays late
    S.FAILED: (),
    S.REPLACED: (),
    S.CANCELLED: (),
    S.REFUNDED: (),
}


class ImpossibleTransition(AssertionError):
    pass


class Doubt(Enum):
    """Why the chain proves nothing yet. None of these frees a payment."""

    UNUSED = "it is unused so far, and can still be used"
    UNSENT = "it is unused, and the node does not have it"
    NOT_FINAL = "a block that is not final shows that it moved nothing"
    NO_ANSWER = "the node cannot say now"
    NO_PROOF = "it can no longer be used, and the node cannot show whether it was"
    NO_NODE = "no node is set for its chain"


@dataclass(frozen=True)
class StatusCheck:
    """The chain's word. A `result` that says that nothing moved rests on a finalized block."""

    result: PaymentStatus | Doubt
    transaction: str | None = None
    block: int | None = None  # that has its nonce
    is_final: bool = True  # False for a settled payment that a reorganisation could still drop
    replaced_by: str | None = None  # the other transaction that has its nonce
    payer: str | None = None
    why: str | None = None  # more on a doubt; it may quote the node


def diagram() -> str:
    """The transitions, in Mermaid."""
    arrows = [f"    {start} --> {end}" for start, ends in TRANSITIONS.items() for end in ends]
    return "\n".join(["stateDiagram-v2", f"    [*] --> {S.SUBMITTED}", f"    [*] --> {S.REQUESTED}", *arrows])
