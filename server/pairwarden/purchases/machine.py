"""The stages of a purchase, and the events between them. Where its money is, its payment says. There is no I/O."""

from collections.abc import Mapping
from enum import StrEnum
from typing import Literal

from pairwarden.payments.status import ImpossibleTransition, PaymentStatus

State = Literal["running", "waiting", "unknown", "done", "failed"]
Money = Literal["none", "held", "spent", "presumed", "released", "refunded"]

UNFINISHED: tuple[State, ...] = ("running", "waiting", "unknown")

# Nobody expects a door to open, or money to leave, long after they asked and went away.
WANTED_SECONDS = 15 * 60
OWNER_PAYS_WITHIN_SECONDS = 3 * 24 * 3600


class Stage(StrEnum):
    OPEN = "open"
    COMMITTED = "committed"
    DELIVERED = "delivered"
    DONE = "done"
    DROPPED = "dropped"
    VOID = "void"
    LOST = "lost"


class Event(StrEnum):
    COMMIT = "commit"  # a payment is stored or asked for, or a free request with an effect goes out
    TAKE_BACK = "take back"  # that is known to have had no effect
    DELIVER = "deliver"
    FINISH = "finish"
    DROP = "drop"
    REOPEN = "reopen"
    CLEAR = "clear"  # it is certain that nothing was paid or done
    GIVE_UP = "give up"  # no result will come


S, E = Stage, Event

MEANINGS: Mapping[Stage, str] = {
    S.OPEN: "Admitted. Nothing has left that cannot be taken back",
    S.COMMITTED: "A payment or a request with an effect may have left, or the owner has been asked to pay",
    S.DELIVERED: "The result is stored. Only closing is left",
    S.DONE: "Delivered and closed",
    S.DROPPED: "Stopped before paying. Its order can be used again",
    S.VOID: "Ended with nothing paid or done",
    S.LOST: "Paid or done, or perhaps so, and no result came",
}

TRANSITIONS: Mapping[Stage, Mapping[Event, Stage]] = {
    S.OPEN: {E.COMMIT: S.COMMITTED, E.DELIVER: S.DELIVERED, E.DROP: S.DROPPED, E.CLEAR: S.VOID},
    S.COMMITTED: {E.TAKE_BACK: S.OPEN, E.DELIVER: S.DELIVERED, E.DROP: S.DROPPED, E.CLEAR: S.VOID, E.GIVE_UP: S.LOST},
    S.DELIVERED: {E.FINISH: S.DONE},
    S.DONE: {},
    S.DROPPED: {E.REOPEN: S.OPEN, E.COMMIT: S.COMMITTED},
    S.VOID: {},
    S.LOST: {E.CLEAR: S.VOID},
}

UNCOMMITTED = (S.OPEN, S.DROPPED, S.VOID)  # no payment of a purchase in these stages counts

_MONEY: Mapping[PaymentStatus, Money] = {
    PaymentStatus.SUBMITTED: "held",
    PaymentStatus.REQUESTED: "held",
    PaymentStatus.PRESUMED: "presumed",
    PaymentStatus.SETTLED: "spent",
    PaymentStatus.REFUNDED: "refunded",
}


def after(stage: Stage, event: Event) -> Stage:
    if event not in TRANSITIONS[stage]:
        raise ImpossibleTransition(f"a purchase that is {stage} cannot {event}")
    return TRANSITIONS[stage][event]


def money(stage: Stage, payment: PaymentStatus | None, *, was_settled: bool = False) -> Money:
    """For a purchase that costs something. What a reorganisation has dropped stays spent while it is sent again."""
    if payment is None:
        return "held" if stage is Stage.OPEN else "released"
    return "spent" if was_settled and payment.is_unresolved else _MONEY.get(payment, "released")


def diagram() -> str:
    """The transitions, in Mermaid."""
    lines = [f"    {start} --> {end}: {event}" for start, moves in TRANSITIONS.items() for event, end in moves.items()]
    return "\n".join(["stateDiagram-v2", f"    [*] --> {Stage.OPEN}", *lines])
