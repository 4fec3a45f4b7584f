"""A purchase as it is stored."""

from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict
from sqlalchemy import ColumnElement, Row, bindparam, insert, select, update

from pairwarden.errors import Charged, PairwardenError
from pairwarden.store.schema import purchase_names, purchases
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text, fingerprint, quoted, time_text, without_none

# running: being worked on. waiting: for the owner to pay. unknown: something irreversible may have happened.
State = Literal["running", "waiting", "unknown", "done", "failed"]
Money = Literal["none", "held", "spent", "released", "refunded"]

UNFINISHED = ("running", "waiting", "unknown")
FIRST_STEP = "start"
CLOSED = "closed"  # the step of a failed purchase that cannot be taken up again
LONGEST_PAUSE = 3600

_BY_ID = select(purchases).where(purchases.c.id == bindparam("id"))
_BY_NAME = select(purchases).where(
    purchases.c.id == purchase_names.c.purchase_id,
    purchase_names.c.agent == bindparam("agent"),
    purchase_names.c.name == bindparam("name"),
)
_UNCOLLECTED = select(purchases).where(
    purchases.c.agent == bindparam("agent"),
    purchases.c.fingerprint == bindparam("fingerprint"),
    purchases.c.collected == False,  # noqa: E712 - SQLite uses the index only for this spelling
)
_BY_REMOTE_ID = select(purchases).where(
    purchases.c.agent == bindparam("agent"), purchases.c.remote_id == bindparam("remote_id")
)
# A time further ahead than any pause was written before the clock was set back.
_DUE = select(purchases.c.agent, purchases.c.id).where(
    (purchases.c.resume_at <= bindparam("now")) | (purchases.c.resume_at > bindparam("horizon"))
)
_INSERT = insert(purchases)
_UPDATE = update(purchases).where(purchases.c.id == bindparam("purchase"))


class Intent(BaseModel):
    """What the model asked for."""

    model_config = ConfigDict(frozen=True)

    kind: str  # selects the `Seller`
    seller_id: str  # a market service, or a connection
    operation: str
    input: dict[str, Any]
    title: str | None = None  # the seller's own name for it
    price: Decimal | None = None  # None until the payment terms say
    currency: str = "USD"
    max_price: Decimal | None = None
    machine_id: str | None = None
    skill_key: str | None = None
    quote_id: str | None = None
    idempotency_key: str | None = None
    physical: bool = False  # it acts on a device
    plan: dict[str, Any] = {}  # whatever else the seller's steps need

    @property
    def fingerprint(self) -> str:
        # A model that invents a new command id for a retry still means the same action.
        given = {key: value for key, value in self.input.items() if not (self.physical and key == "commandId")}
        return fingerprint(self.kind, self.machine_id, self.seller_id, self.operation, given)

    @property
    def name(self) -> str | None:
        """What makes a repeated call the same purchase, for good."""
        if self.idempotency_key is not None:
            return fingerprint("key", self.idempotency_key)
        return self.quote_id and fingerprint("quote", self.quote_id, self.fingerprint)

    @property
    def name_when_interrupted(self) -> str:
        """Finds the latest try that stopped before paying, whatever its quote."""
        return fingerprint("interrupted", self.fingerprint)


@dataclass(frozen=True)
class Purchase:
    id: str
    agent: str
    kind: str
    fingerprint: str
    intent: Intent
    state: State
    step: str
    progress: dict[str, Any]  # what the steps have learned; no secrets
    remote_id: str | None
    amount: Decimal
    money: Money
    committed: bool  # a payment or an action may have left, so it can no longer just be dropped
    sealed_payment: bytes | None = field(repr=False)
    outcome: dict[str, Any] | None
    error: dict[str, Any] | None
    collected: bool  # the caller has been given its final outcome
    rounds: int
    resume_at: float | None
    asked_at: float
    created_at: float
    updated_at: float

    @property
    def finished(self) -> bool:
        return self.state not in UNFINISHED

    @property
    def came_to_nothing(self) -> bool:
        return self.state == "failed" and not self.committed

    @property
    def interrupted(self) -> bool:
        """It stopped before paying, for a reason that time or the owner can remove."""
        return self.came_to_nothing and (self.error or {}).get("retry") in ("now", "later", "after_owner")

    @property
    def charged(self) -> Charged:
        if self.money == "spent":
            return "yes"
        return "unknown" if self.money == "held" and self.committed else "no"

    @property
    def paid(self) -> dict[str, Any]:
        if self.money != "spent":
            return {"amount": "0", "currency": self.intent.currency}
        return {
            "currency": self.intent.currency,
            **self.progress.get("terms", {}),
            "amount": amount_text(self.amount),
        }

    def summary(self) -> dict[str, Any]:
        return without_none(
            {
                "purchase_id": self.id,
                "kind": self.kind,
                "order_id": self.remote_id,
                "machine_id": self.intent.machine_id,
                "seller_id": self.intent.seller_id,
                "name": quoted(self.intent.title, 100),
                "operation": self.intent.operation,
                "state": self.state,
                "step": self.step,
                "amount": amount_text(self.amount),
                "currency": self.intent.currency,
                "money": self.money,
                "problem": self.error,
                "created_at": time_text(self.created_at),
                "updated_at": time_text(self.updated_at),
            }
        )


def add(tx: Transaction, purchase: Purchase) -> Purchase:
    tx.run(_INSERT, **_columns(vars(purchase)))
    return purchase


def change(tx: Transaction, purchase: Purchase, **changes: Any) -> Purchase:
    changes["updated_at"] = tx.now
    tx.run(_UPDATE, purchase=purchase.id, **_columns(changes))
    return replace(purchase, **changes)


def give_name(tx: Transaction, purchase: Purchase, name: str | None) -> None:
    if name is not None:
        tx.upsert(purchase_names, [{"agent": purchase.agent, "name": name, "purchase_id": purchase.id}])


def get(tx: Transaction, purchase_id: str) -> Purchase:
    if (row := tx.run(_BY_ID, id=purchase_id).first()) is None:
        raise PairwardenError("NOT_FOUND", "No purchase has that id.", next_step="`pairwarden orders` lists them.")
    return _purchase(row)


def find(tx: Transaction, agent: str, handle: str) -> Purchase | None:
    """One of this agent's purchases, by our id or by the seller's."""
    row = tx.run(_BY_REMOTE_ID, agent=agent, remote_id=handle).first() or tx.run(_BY_ID, id=handle).first()
    return _purchase(row) if row is not None and row.agent == agent else None


def named(tx: Transaction, agent: str, name: str) -> Purchase | None:
    row = tx.run(_BY_NAME, agent=agent, name=name).first()
    return None if row is None else _purchase(row)


def uncollected(tx: Transaction, agent: str, intent: Intent) -> Purchase | None:
    row = tx.run(_UNCOLLECTED, agent=agent, fingerprint=intent.fingerprint).first()
    return None if row is None else _purchase(row)


def unfinished(tx: Transaction, agent: str | None = None) -> list[Purchase]:
    return newest(tx, purchases.c.state.in_(UNFINISHED), agent=agent)


def due(tx: Transaction) -> list[tuple[str, str]]:
    """The agent and id of each purchase that it is time to take up again."""
    return [(agent, purchase_id) for agent, purchase_id in tx.run(_DUE, now=tx.now, horizon=tx.now + 2 * LONGEST_PAUSE)]


def newest(
    tx: Transaction, *conditions: ColumnElement[bool], agent: str | None = None, limit: int | None = None
) -> list[Purchase]:
    ours = () if agent is None else (purchases.c.agent == agent,)
    query = select(purchases).where(*conditions, *ours).order_by(purchases.c.created_at.desc()).limit(limit)
    return [_purchase(row) for row in tx.run(query)]


def _purchase(row: Row[*tuple[Any, ...]]) -> Purchase:
    return Purchase(**{**row._asdict(), "intent": Intent(**row.intent), "amount": Decimal(row.amount)})


def _columns(fields: dict[str, Any]) -> dict[str, Any]:
    columns = dict(fields)
    if "intent" in columns:
        columns["intent"] = columns["intent"].model_dump(mode="json")
    if "amount" in columns:
        columns["amount"] = amount_text(columns["amount"])
    return columns
