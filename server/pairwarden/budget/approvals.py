"""The owner's approvals. One covers one request up to one amount, is used once, and expires.

No tool reaches `decide`: only the command line, the console and the host's own prompt do.
"""

import json
import logging
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, TypeVar

from sqlalchemy import ColumnElement, insert, select, update

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.store import audit
from pairwarden.store.schema import approvals
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text, is_identifier, new_id, quoted, time_text, without_none

MAX_WAITING = 25
MAX_LISTED_CHARS = 400

T = TypeVar("T")
logger = logging.getLogger(__name__)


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

    def is_open(self, now: float) -> bool:
        """The owner may decide it, or change their mind, until it has been used or has expired."""
        return self.state != "used" and now < self.expires_at

    def covers(self, request: Request) -> bool:
        """A yes also covers a lower price. It never covers another payee or chain than the one that it names."""
        what = self.request["what"]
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


class _Missing(Exception):
    def __init__(self, request: Request) -> None:
        self.request = request


def use(tx: Transaction, agent: str, request: Request, used_by: str) -> None:
    """Uses up the approval for this request. Call it inside `write_if_approved`."""
    granted = next((earlier for earlier in used_for(tx, used_by) if earlier.covers(request)), None)
    if granted is None:
        if (granted := _find(tx, agent, request, "approved")) is None:
            raise _Missing(request)
        tx.run(update(approvals).where(approvals.c.id == granted.id), state="used", used_by=used_by)
        audit.record(tx, agent, "approval.used", used_by, approval_id=granted.id)
    # A yes given before the terms were known is bound to the first payee and chain that it is used for.
    if (what := granted.request["what"]) != (bound := request.destination | what):
        tx.run(update(approvals).where(approvals.c.id == granted.id), request=granted.request | {"what": bound})


async def write_if_approved(context: AgentContext, work: Callable[[Transaction], T]) -> T:
    """Runs the write. If it lacks an approval it is undone, the owner is asked, and the call is refused."""
    try:
        return await context.store.write(work)
    except _Missing as missing:
        request = missing.request
    lifetime = context.settings.approvals.lifetime_minutes * 60
    approval, is_new = await context.store.write(lambda tx: _ask(tx, context.name, request, lifetime))
    details = {"approval_id": approval.id, "expires_at": time_text(approval.expires_at)}
    if approval.state == "denied":
        raise PairwardenError("APPROVAL_DENIED", "The owner denied this request.", details=details)
    if is_new and context.settings.approvals.webhook_url:
        context.in_background(lambda: _announce(context, approval))
    raise PairwardenError(
        "APPROVAL_REQUIRED",
        request.reason,
        next_step=f"Ask the owner to run `pairwarden approve {approval.id}`, then make the same call again.",
        details={**details, "amount": approval.amount, "currency": "USD"},
    )


def give_back(tx: Transaction, used_by: str) -> None:
    """What it was used for came to nothing, so it stands again until it expires."""
    # One purchase may have needed a second, higher approval. Giving back both would cover two purchases.
    if used := used_for(tx, used_by):
        highest = max(used, key=lambda approval: (Decimal(approval.amount), approval.created_at))
        tx.run(update(approvals).where(approvals.c.used_by == used_by), used_by=None)
        tx.run(update(approvals).where(approvals.c.id == highest.id), state="approved")


def used_for(tx: Transaction, used_by: str) -> list[Approval]:
    return _where(tx, approvals.c.used_by == used_by)


def waiting(tx: Transaction, agent: str | None = None) -> list[Approval]:
    ours = () if agent is None else (approvals.c.agent == agent,)
    return _where(tx, approvals.c.state == "waiting", approvals.c.expires_at > tx.now, *ours)


def get(tx: Transaction, approval_id: str) -> Approval:
    for approval in _where(tx, approvals.c.id == approval_id) if is_identifier(approval_id) else ():
        return approval
    raise PairwardenError(
        "NOT_FOUND", "No approval has that id.", next_step="`pairwarden approvals` lists the waiting ones."
    )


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
    audit.record(tx, approval.agent, f"approval.{state}", approval.id, by=by, amount=approval.amount)
    return get(tx, approval_id)


def _ask(tx: Transaction, agent: str, request: Request, lifetime: float) -> tuple[Approval, bool]:
    if known := _find(tx, agent, request, "denied") or _find(tx, agent, request, "waiting"):
        return known, False
    if len(waiting(tx, agent)) >= MAX_WAITING:
        raise PairwardenError(
            "RATE_LIMITED",
            f"{MAX_WAITING} requests already wait for the owner.",
            next_step="Ask the owner to go through `pairwarden approvals` first.",
            retry="after_owner",
        )
    approval = Approval(
        id=new_id("apr"),
        agent=agent,
        fingerprint=request.fingerprint,
        amount=amount_text(request.amount),
        request={"kind": request.kind, "reason": request.reason, "what": request.what | request.destination},
        state="waiting",
        used_by=None,
        created_at=tx.now,
        expires_at=tx.now + lifetime,
    )
    tx.run(insert(approvals), **vars(approval))
    # The fingerprint ties the entry to the exact input, which may be private and stays out of the log.
    about = {key: value for key, value in approval.request["what"].items() if key != "input"}
    figures = {"reason": request.reason, "amount": approval.amount, "fingerprint": request.fingerprint}
    audit.record(tx, agent, "approval.requested", approval.id, what=about, **figures)
    return approval, True


def _find(tx: Transaction, agent: str, request: Request, state: str) -> Approval | None:
    candidates = _where(
        tx,
        approvals.c.agent == agent,
        approvals.c.fingerprint == request.fingerprint,
        approvals.c.state == state,
        approvals.c.expires_at > tx.now,
    )
    if state == "denied":  # a no also covers a higher price, and every payee
        return next((found for found in candidates if Decimal(found.amount) <= request.amount), None)
    return next((found for found in candidates if found.covers(request)), None)


def _same_name(one: str, other: str) -> bool:
    """Case matters in a Solana address, and not in a hexadecimal one."""
    return one.lower() == other.lower() if one.startswith("0x") else one == other


def _brief(value: Any) -> Any:
    return value if len(json.dumps(value)) <= MAX_LISTED_CHARS else quoted(json.dumps(value), MAX_LISTED_CHARS)


def _where(tx: Transaction, *conditions: ColumnElement[bool]) -> list[Approval]:
    return [Approval(*row) for row in tx.run(select(approvals).where(*conditions).order_by(approvals.c.created_at))]


async def _announce(context: AgentContext, approval: Approval) -> None:
    """Only our own words go out: chat services turn a stranger's text into links and mentions."""
    text = f"Pairwarden: {approval.id} waits for your approval. {approval.request['reason']}"
    body = {key: value for key, value in approval.as_dict().items() if key != "what"}
    try:
        url = context.settings.approvals.webhook_url or ""
        reply = await context.http.send("The webhook", "POST", url, body={"text": text, **body})
        if not reply.ok:
            logger.warning("the approval webhook answered HTTP %d", reply.status)
    except PairwardenError as error:
        logger.warning("the approval webhook failed: %s", error)
