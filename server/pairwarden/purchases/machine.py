"""What may happen to a purchase, and what each stage means. Whatever decides a transition lives here; there is no I/O.

`transitions.apply` is the only writer of a stage, and it moves the ledger by the `counts` of the two stages.
A purchase that costs nothing has the amount 0, so it goes through the same stages and counts as nothing.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

from pairwarden.errors import Charged

State = Literal["running", "waiting", "unknown", "done", "failed"]
Money = Literal["none", "held", "spent", "presumed", "released", "refunded"]

UNFINISHED: tuple[State, ...] = ("running", "waiting", "unknown")

# Nobody expects a door to open, or money to leave, long after they asked and went away.
WANTED_SECONDS = 15 * 60
OWNER_PAYS_WITHIN_SECONDS = 3 * 24 * 3600
# A block this far past a payment's expiry will not be reorganised into one that uses it.
EXPIRY_MARGIN_SECONDS = 60
# On Solana only a node can show that a payment has expired, so one that is down or behind gets time to recover.
SOLANA_EXPIRY_MARGIN_SECONDS = 24 * 3600


class Stage(StrEnum):
    OPEN = "open"
    ACTING = "acting"
    SIGNED = "signed"
    AWAITING_OWNER = "awaiting_owner"
    PAID = "paid"
    WRONG_REFERENCE = "wrong_reference"
    EXPIRED = "expired"
    DELIVERED = "delivered"
    DONE = "done"
    DROPPED = "dropped"
    UNPAID = "unpaid"
    VOID = "void"
    WRITTEN_OFF = "written_off"
    LOST = "lost"
    REFUNDED = "refunded"
    REPAID = "repaid"


class Event(StrEnum):
    ACT = "act"  # a request with an effect goes out, and no payment with it
    SIGN = "sign"  # a payment is stored, to be sent next
    ASK_OWNER = "ask owner"
    TAKE_BACK = "take back"  # what was sent is known to have had no effect
    CONFIRM = "confirm"  # the chain, the owner or the seller says that it is paid
    REJECT_REFERENCE = "reject reference"
    EXPIRE = "expire"  # the payment can no longer be cashed, and nobody can say whether it was
    DELIVER = "deliver"
    FINISH = "finish"
    FAIL = "fail"
    STOP_WAITING = "stop waiting"
    CLEAR = "clear"  # it is certain that nothing was paid or done
    GIVE_UP = "give up"  # no result will come, and whatever left counts
    WRITE_OFF = "write off"
    REOPEN = "reopen"
    REFUND = "refund"


@dataclass(frozen=True)
class Meaning:
    says: str
    state: State
    counts: Money
    charged: Charged
    committed: bool  # a payment or an action may have left, so the same request must not start afresh


S, E = Stage, Event

MEANINGS: Mapping[Stage, Meaning] = {
    S.OPEN: Meaning("Admitted. Nothing has left that cannot be taken back", "running", "held", "no", False),
    S.ACTING: Meaning("A free request with an effect may have left", "running", "none", "no", True),
    S.SIGNED: Meaning("A stored payment may have left", "running", "held", "unknown", True),
    S.AWAITING_OWNER: Meaning("The owner must pay by hand", "waiting", "held", "no", True),
    S.PAID: Meaning("Paid, and not yet delivered", "running", "spent", "yes", True),
    S.WRONG_REFERENCE: Meaning("The owner paid, and the seller refused the reference", "waiting", "spent", "yes", True),
    S.EXPIRED: Meaning("The payment expired, and may have been cashed before", "running", "presumed", "unknown", True),
    S.DELIVERED: Meaning("The result is stored. Only closing is left", "running", "spent", "yes", True),
    S.DONE: Meaning("Delivered and closed", "done", "spent", "yes", True),
    S.DROPPED: Meaning("Stopped before paying. Its order can be used again", "failed", "released", "no", False),
    S.UNPAID: Meaning("The owner did not pay in time, and still may", "failed", "released", "no", False),
    S.VOID: Meaning("Ended with nothing paid or done", "failed", "released", "no", False),
    S.WRITTEN_OFF: Meaning(
        "Ended with an expired payment that nobody can trace", "failed", "presumed", "unknown", True
    ),
    S.LOST: Meaning("Paid or done, and no result came", "failed", "spent", "yes", True),
    S.REFUNDED: Meaning("Delivered, and the money came back", "done", "refunded", "no", True),
    S.REPAID: Meaning("Not delivered, and the money came back", "failed", "refunded", "no", True),
}

TRANSITIONS: Mapping[Stage, Mapping[Event, Stage]] = {
    S.OPEN: {
        E.ACT: S.ACTING,
        E.SIGN: S.SIGNED,
        E.ASK_OWNER: S.AWAITING_OWNER,
        E.DELIVER: S.DELIVERED,
        E.FAIL: S.DROPPED,
        E.CLEAR: S.VOID,
    },
    S.ACTING: {E.TAKE_BACK: S.OPEN, E.DELIVER: S.DELIVERED, E.GIVE_UP: S.LOST, E.CLEAR: S.VOID},
    S.SIGNED: {
        E.TAKE_BACK: S.OPEN,
        E.ACT: S.ACTING,  # the payment went unused, yet the request that carried it may have had its effect
        E.CONFIRM: S.PAID,
        E.EXPIRE: S.EXPIRED,
        E.DELIVER: S.DELIVERED,
        E.GIVE_UP: S.LOST,
        E.CLEAR: S.VOID,
    },
    S.AWAITING_OWNER: {
        E.SIGN: S.SIGNED,
        E.CONFIRM: S.PAID,
        E.DELIVER: S.DELIVERED,
        E.STOP_WAITING: S.UNPAID,
        E.GIVE_UP: S.LOST,
        E.CLEAR: S.DROPPED,
    },
    S.PAID: {E.REJECT_REFERENCE: S.WRONG_REFERENCE, E.DELIVER: S.DELIVERED, E.GIVE_UP: S.LOST, E.REFUND: S.REPAID},
    S.WRONG_REFERENCE: {E.CONFIRM: S.PAID, E.GIVE_UP: S.LOST, E.REFUND: S.REPAID},
    S.EXPIRED: {
        E.ACT: S.ACTING,
        E.CONFIRM: S.PAID,
        E.DELIVER: S.DELIVERED,
        E.WRITE_OFF: S.WRITTEN_OFF,
        E.GIVE_UP: S.LOST,
        E.CLEAR: S.VOID,
    },
    S.DELIVERED: {E.FINISH: S.DONE, E.REFUND: S.REFUNDED},
    S.DONE: {E.REFUND: S.REFUNDED},
    S.DROPPED: {E.REOPEN: S.OPEN},
    S.UNPAID: {E.REOPEN: S.OPEN, E.CONFIRM: S.PAID},
    S.VOID: {},
    S.WRITTEN_OFF: {E.GIVE_UP: S.LOST, E.CLEAR: S.VOID},
    S.LOST: {E.REFUND: S.REPAID},
    S.REFUNDED: {},
    S.REPAID: {},
}


class ImpossibleTransition(AssertionError):
    pass


def after(stage: Stage, event: Event) -> Stage:
    if not allows(stage, event):
        raise ImpossibleTransition(f"a purchase that is {stage} cannot {event}")
    return TRANSITIONS[stage][event]


def allows(stage: Stage, event: Event) -> bool:
    return event in TRANSITIONS[stage]


def turns_free(stage: Stage, event: Event) -> bool:
    """Whether the amount becomes 0. A hold is only a ceiling: without a payment, it must never count as spent."""
    return event is Event.ACT or (event is Event.DELIVER and stage is Stage.OPEN)


def state(stage: Stage, *, has_problem: bool) -> State:
    """What callers are told. Work that is stuck after something may have left is `unknown`."""
    meaning = MEANINGS[stage]
    if meaning.state == "waiting" and not has_problem:
        return "running"  # the owner has not been told how to pay yet
    in_doubt = has_problem and meaning.state == "running" and meaning.committed and stage is not Stage.DELIVERED
    return "unknown" if in_doubt else meaning.state


def money(stage: Stage, *, costs: bool) -> Money:
    return MEANINGS[stage].counts if costs else "none"


def charged(stage: Stage, *, costs: bool) -> Charged:
    return MEANINGS[stage].charged if costs else "no"


def hold_ends_at(
    stage: Stage, *, asked_at: float, payment_expires_at: float | None, on_solana: bool = False
) -> float | None:
    """When the hold ends by itself. Only a transfer has no such time, since it can be mined however late."""
    if stage is Stage.OPEN:
        return asked_at + WANTED_SECONDS
    if stage is Stage.AWAITING_OWNER:
        return asked_at + OWNER_PAYS_WITHIN_SECONDS
    if stage is Stage.SIGNED and payment_expires_at is not None:
        return payment_expires_at + (SOLANA_EXPIRY_MARGIN_SECONDS if on_solana else EXPIRY_MARGIN_SECONDS)
    return None


def owner_may_resolve(stage: Stage) -> bool:
    return MEANINGS[stage].state in UNFINISHED or stage is Stage.WRITTEN_OFF


def owner_may_give_reference(stage: Stage) -> bool:
    return stage in (Stage.AWAITING_OWNER, Stage.WRONG_REFERENCE, Stage.UNPAID)


def diagram() -> str:
    """The transitions, in Mermaid."""
    arrows: dict[tuple[Stage, Stage], list[Event]] = {}
    for stage, moves in TRANSITIONS.items():
        for event, target in moves.items():
            arrows.setdefault((stage, target), []).append(event)
    lines = [f"    {start} --> {end}: {', '.join(events)}" for (start, end), events in arrows.items()]
    return "\n".join(["stateDiagram-v2", f"    [*] --> {Stage.OPEN}", *lines])
