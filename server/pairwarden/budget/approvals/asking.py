"""Using an approval, and asking for one that is missing, with a limit on how often the agent may ask."""

from collections.abc import Callable
from decimal import Decimal
from typing import TypeVar

from sqlalchemy import insert, update

from pairwarden.budget.approvals.notices import announce
from pairwarden.budget.approvals.records import Approval, Request, standing, used_for
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.settings.model import Settings
from pairwarden.store import audit
from pairwarden.store.schema import approvals
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text, new_id, time_text

MAX_WAITING = 25
SPARE_PLACES = 10  # beyond those, for operations that have no request waiting, so that one flood blocks no others
MAX_DENIALS = 3  # in a row, for one operation

T = TypeVar("T")


class _Missing(Exception):
    def __init__(self, request: Request) -> None:
        self.request = request


def use(tx: Transaction, agent: str, request: Request, used_by: str) -> None:
    """Uses up the approval for this request. Call it inside `write_if_approved`."""
    granted = next((earlier for earlier in used_for(tx, used_by) if earlier.covers(request)), None)
    if granted is None:
        unused = standing(tx, agent, "approved", request.fingerprint)
        if (granted := next((approval for approval in unused if approval.covers(request)), None)) is None:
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
    raise await ask(context, request)


async def ask(context: AgentContext, request: Request) -> PairwardenError:
    """Asks the owner, unless the same request waits or has been denied, and gives the call's refusal."""
    settings = context.settings
    approval = await context.store.write(lambda tx: _ask(tx, settings, context.name, request))
    context.send_notifications()
    return await still_needed(context, approval)


async def still_needed(context: AgentContext, approval: Approval) -> PairwardenError:
    """The refusal for a request that waits or has been denied."""
    if approval.state == "denied":
        return _denied(approval, "The owner denied this request.")
    link = await context.approval_link(approval.id)
    how = f"open {link} while you are running, or at any time to run" if link else "run"
    return PairwardenError(
        "APPROVAL_REQUIRED",
        approval.request["reason"],
        next_step=(
            f"Ask the owner to {how} `pairwarden approve {approval.id}`. Only the owner may: never do it yourself. "
            f'Call wait_for_owner with id "{approval.id}", and once it is approved make the same call again.'
        ),
        details={**_identify(approval), "approval_url": link, "amount": approval.amount, "currency": "USD"},
    )


def _ask(tx: Transaction, settings: Settings, agent: str, request: Request) -> Approval:
    denied, waiting = standing(tx, agent, "denied"), standing(tx, agent, "waiting")
    for earlier in denied:  # a no also covers a higher price, and every payee
        if earlier.fingerprint == request.fingerprint and Decimal(earlier.amount) <= request.amount:
            return earlier
    for earlier in (*waiting, *standing(tx, agent, "approved")):  # the owner may have said yes since it was missed
        if earlier.fingerprint == request.fingerprint and earlier.covers(request):
            return earlier
    denials = _denials_in_a_row(request, denied)
    _refuse_a_flood(request, waiting, denials)
    shown = {"kind": request.kind, "reason": request.reason, "what": request.what | request.destination}
    approval = Approval(
        id=new_id("apr"),
        agent=agent,
        fingerprint=request.fingerprint,
        amount=amount_text(request.amount),
        request=shown | ({"after_denials": denials} if denials else {}),
        state="waiting",
        used_by=None,
        created_at=tx.now,
        expires_at=tx.now + settings.approvals.lifetime_minutes * 60,
    )
    tx.run(insert(approvals), **vars(approval))
    # The fingerprint ties the entry to the exact input, which may be private and stays out of the log.
    about = {key: value for key, value in approval.request["what"].items() if key != "input"}
    figures = {"reason": request.reason, "amount": approval.amount, "fingerprint": request.fingerprint}
    audit.record(tx, agent, "approval.requested", approval.id, what=about, **figures)
    announce(tx, settings, approval, waiting)
    return approval


def _denials_in_a_row(request: Request, denied: list[Approval]) -> int:
    """Requests that were asked together count as one, so clearing a flood does not shut the operation off."""
    alike = [approval for approval in denied if approval.is_like(request)]
    if not alike:
        return 0
    last = max(alike, key=lambda approval: approval.after_denials)
    if last.after_denials + 1 >= MAX_DENIALS:
        raise _denied(last, f"The owner denied {MAX_DENIALS} requests like this in a row, and is not asked again yet.")
    return last.after_denials + 1


def _refuse_a_flood(request: Request, waiting: list[Approval], denials: int) -> None:
    alike = next((approval for approval in waiting if approval.is_like(request)), None)
    if denials and alike:
        message = f"The owner denied a request like this, and another one, {alike.id}, already waits."
    elif len(waiting) >= MAX_WAITING + (0 if alike else SPARE_PLACES):
        message = f"{len(waiting)} requests already wait for the owner."
    else:
        return
    next_step = "Ask the owner to go through `pairwarden approvals` first."
    raise PairwardenError("RATE_LIMITED", message, next_step=next_step, retry="after_owner")


def _denied(approval: Approval, message: str) -> PairwardenError:
    return PairwardenError("APPROVAL_DENIED", message, details=_identify(approval))


def _identify(approval: Approval) -> dict[str, str]:
    return {"approval_id": approval.id, "expires_at": time_text(approval.expires_at)}
