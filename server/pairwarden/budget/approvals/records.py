"""An approval as it is stored, and the owner's decision on it."""

import json
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from sqlalchemy import ColumnElement, select, update

from pairwarden import notifications
from pairwarden.errors import PairwardenError
from pairwarden.store import audit
from pairwarden.store.schema import approvals
from pairwarden.store.transaction import Transaction
from pairwarden.text import is_identifier, quoted, time_text, without_none

MAX_LISTED_CHARS = 400
ANY_PAYEE = "whichever address the seller names"
_OPERATION = ("seller_id", "operation", "machine_id")


@dataclass(frozen=True)
class Request:
    fingerprint: str
    kind: str  # purchase or policy
    reason: str  # our own sentence
    what: dict[str, Any]  # for the owner to judge; may hold the model's and a seller's text
    amount: Decimal = Decimal(0)
    payee: str | None = None  # None until the payment terms name one
    chain: str | None = None

    @property
    def destination(self) -> dict[str, str]:
        return without_none({"payee": self.payee, "chain": self.chain})


@dataclass(frozen=True)
class Approval:
    id: str
    agent: str
    fingerprint: str
    amount: str
    request: dict[str, Any]
    state: str  # waiting, approved, denied or used
    used_by: str | None
    created_at: float
    expires_at: float

    @property
    def webhook_topic(self) -> str:
        return f"{self.id}:webhook"

    @property
    def after_denials(self) -> int:
        """How many times in a row the owner had said no to the same operation when this was asked."""
        return int(self.request.get("after_denials", 0))

    def is_waiting(self, now: float) -> bool:
        return self.state == "waiting" and now < self.expires_at

    def is_like(self, request: Request) -> bool:
        """The same operation of the same seller, whatever the input."""
        return all(self.request["what"].get(key) == request.what.get(key) for key in _OPERATION)

    def is_open(self, now: float) -> bool:
        """The owner may decide it, or change their mind, until it has been used or has expired."""
        return self.state != "used" and now < self.expires_at

    def covers(self, request: Request) -> bool:
        """A yes also covers a lower price. It never covers another payee or chain than the one that it names."""
        what = {key: value for key, value in self.request["what"].items() if (key, value) != ("payee", ANY_PAYEE)}
        same = all(_same_name(what.get(key, value), value) for key, value in request.destination.items())
        return same and Decimal(self.amount) >= request.amount

    def as_dict(self) -> dict[str, Any]:
        """For a result, where the size of an input must not count."""
        return self.in_full() | {"what": {key: _brief(value) for key, value in self.request["what"].items()}}

    def in_full(self) -> dict[str, Any]:
        return {
            "approval_id": self.id,
            "agent": self.agent,
            "state": self.state,
            **self.request,
            "amount": self.amount,
            "currency": "USD",
            "created_at": time_text(self.created_at),
            "expires_at": time_text(self.expires_at),
        }


def give_back(tx: Transaction, used_by: str) -> None:
    """What it was used for came to nothing, so it stands again until it expires."""
    # One purchase may have needed a second, higher approval. Giving back both would cover two purchases.
    if used := used_for(tx, used_by):
        highest = max(used, key=lambda approval: (Decimal(approval.amount), approval.created_at))
        tx.run(update(approvals).where(approvals.c.used_by == used_by), used_by=None)
        tx.run(update(approvals).where(approvals.c.id == highest.id), state="approved")


def end(tx: Transaction, used_by: str) -> None:
    """Those that it has used cover it no longer."""
    tx.run(update(approvals).where(approvals.c.used_by == used_by), used_by=None)


def end_for_pairing(tx: Transaction, agent: str, machine_id: str) -> None:
    """An unused approval was asked for the pairing as it was, so it ends when that changes."""
    for approval in (*standing(tx, agent, "waiting"), *standing(tx, agent, "approved")):
        if approval.request["kind"] == "policy" and approval.request["what"]["machine_id"] == machine_id:
            expire(tx, approval)


def expire(tx: Transaction, approval: Approval) -> None:
    tx.run(update(approvals).where(approvals.c.id == approval.id), expires_at=tx.now)
    notifications.withdraw(tx, approval.id, approval.webhook_topic)


def end_all(tx: Transaction) -> None:
    """None covers anything from now on, whatever the clock does: each expires no later than it was made."""
    for approval in _where(tx, approvals.c.state.in_(("waiting", "approved"))):
        tx.run(update(approvals).where(approvals.c.id == approval.id), expires_at=min(approval.created_at, tx.now))
        notifications.withdraw(tx, approval.id, approval.webhook_topic)
    tx.run(update(approvals), used_by=None)


def used_for(tx: Transaction, used_by: str) -> list[Approval]:
    return _where(tx, approvals.c.used_by == used_by)


def waiting(tx: Transaction, agent: str | None = None) -> list[Approval]:
    ours = () if agent is None else (approvals.c.agent == agent,)
    return _where(tx, approvals.c.state == "waiting", approvals.c.expires_at > tx.now, *ours)


def standing(tx: Transaction, agent: str, state: str, fingerprint: str | None = None) -> list[Approval]:
    """The agent's approvals in that state which have not expired."""
    same = () if fingerprint is None else (approvals.c.fingerprint == fingerprint,)
    return _where(tx, approvals.c.agent == agent, approvals.c.state == state, approvals.c.expires_at > tx.now, *same)


def find(tx: Transaction, approval_id: str) -> Approval | None:
    return next(iter(_where(tx, approvals.c.id == approval_id)), None) if is_identifier(approval_id) else None


def get(tx: Transaction, approval_id: str) -> Approval:
    if (approval := find(tx, approval_id)) is None:
        next_step = "`pairwarden approvals` lists the waiting ones."
        raise PairwardenError("NOT_FOUND", "No approval has that id.", next_step=next_step)
    return approval


def still_open(tx: Transaction, approval_id: str) -> Approval:
    approval = get(tx, approval_id)
    if not approval.is_open(tx.now):
        raise PairwardenError(
            "INVALID_ARGUMENTS",
            f"{approval.id} has {'already been used' if approval.state == 'used' else 'expired'}.",
            next_step="If the agent asks again, there will be a new approval to decide.",
        )
    return approval


def decide(tx: Transaction, approval_id: str, *, approve: bool, by: str) -> Approval:
    approval = still_open(tx, approval_id)
    state = "approved" if approve else "denied"
    # A first decision starts the lifetime anew, so that a yes in the last minute can still be used.
    expires_at = approval.expires_at + (tx.now - approval.created_at if approval.state == "waiting" else 0)
    tx.run(update(approvals).where(approvals.c.id == approval.id), state=state, expires_at=expires_at)
    notifications.withdraw(tx, approval.id, approval.webhook_topic)
    audit.record(tx, approval.agent, f"approval.{state}", approval.id, by=by, amount=approval.amount)
    return get(tx, approval_id)


def _same_name(one: str, other: str) -> bool:
    """Case matters in a Solana address, and not in a hexadecimal one."""
    return one.lower() == other.lower() if one.startswith("0x") else one == other


def _brief(value: Any) -> Any:
    return value if len(json.dumps(value)) <= MAX_LISTED_CHARS else quoted(json.dumps(value), MAX_LISTED_CHARS)


def _where(tx: Transaction, *conditions: ColumnElement[bool]) -> list[Approval]:
    return [Approval(*row) for row in tx.run(select(approvals).where(*conditions).order_by(approvals.c.created_at))]
