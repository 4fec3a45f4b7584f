"""A seller whose every 402 names a new payee, at a price that needs the owner's approval.

An approval binds its payee, so no fresh terms would ever be covered. The terms that the owner was shown are paid while
they hold. After that, the owner is asked to approve whichever payee the seller names.
"""

from collections.abc import Awaitable, Callable
from dataclasses import asdict, replace

from pairwarden.budget import approvals
from pairwarden.connections.details import PaymentRequired
from pairwarden.context import AgentContext
from pairwarden.payments import offers
from pairwarden.payments.terms import Quoted, Terms
from pairwarden.purchases import admission
from pairwarden.purchases.intent import Intent
from pairwarden.store import expiring_records
from pairwarden.store.transaction import Transaction

SHOWN = "terms shown"  # the kind of handle that leads from a call's fingerprint to the 402 of its approval
MARGIN_SECONDS = 10.0

_WHY = (
    " The seller names a new payee at each request, and the one that was shown before is no longer on offer. "
    "An approval of this pays whichever payee it names next."
)


async def as_approved(
    context: AgentContext,
    intent: Intent,
    purchase_id: str | None,
    fresh: PaymentRequired,
    terms: Terms,
    ask_again: Callable[[], Awaitable[PaymentRequired | None]],
) -> PaymentRequired:
    """The 402 to go on with. `terms` are those chosen from `fresh`. Raises if the owner must be asked anew."""
    intent = replace(intent, price=terms.amount, currency=terms.currency, payee=terms.pay_to, chain=terms.chain)
    if (reason := admission.approval_reason(context, intent, terms.amount)) is None:
        return fresh
    request = admission.approval_request(intent, reason)

    def look(tx: Transaction) -> tuple[list[approvals.Approval], object]:
        found = approvals.used_for(tx, purchase_id) if purchase_id else []
        for state in ("approved", "waiting"):
            found += approvals.standing(tx, context.name, state, intent.fingerprint)
        return found, expiring_records.get(tx, context.name, SHOWN, intent.fingerprint)

    standing, kept = await context.store.read(look)
    if any(approval.covers(request) for approval in standing):
        return fresh
    if isinstance(kept, dict):
        payee, shown = kept.pop("payee"), PaymentRequired(**kept)
        earlier = next((each for each in standing if each.covers(replace(request, payee=payee))), None)
        if earlier is not None and await _names_another(context, await ask_again(), terms):
            if context.clock() < shown.seen_at + shown.valid_seconds - MARGIN_SECONDS:
                return shown
            await context.store.write(lambda tx: approvals.expire(tx, earlier))
            raise await approvals.ask(context, replace(request, payee=approvals.ANY_PAYEE, reason=reason + _WHY))
    to_keep = {intent.fingerprint: asdict(fresh) | {"payee": terms.pay_to}}
    seconds = 2 * 60 * context.settings.approvals.lifetime_minutes  # a decision starts its lifetime anew
    await context.store.cache(lambda tx: expiring_records.keep(tx, context.name, SHOWN, to_keep, seconds))
    return fresh


async def _names_another(context: AgentContext, again: PaymentRequired | None, terms: Terms) -> bool:
    """A seller that has only moved to another address would refuse a payment to the old one."""
    return again is not None and (await offers.choose(context, again.challenge, Quoted())).terms.pay_to != terms.pay_to
