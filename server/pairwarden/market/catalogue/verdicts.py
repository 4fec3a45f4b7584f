"""Whether a quote can be bought now, as far as can be known without asking anyone."""

from decimal import Decimal
from typing import Any

from pairwarden.budget.allowance import Allowance
from pairwarden.budget.limits import owner_limits
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.market.catalogue.kept_quotes import KeptQuote
from pairwarden.market.catalogue.readiness import check_provider, needs_owner
from pairwarden.market.pairing.record import PairingRecord
from pairwarden.market.refusals import POLICY_CODES
from pairwarden.purchases.admission import affordable_amount, approval_reason
from pairwarden.store.transaction import Transaction

_BY_HAND = "A person must pay for this. place_order makes the order and returns what the owner must pay, and where."


class Judge:
    """Judges any number of quotes on one reading of the limits."""

    def __init__(self, tx: Transaction, context: AgentContext, pairing: PairingRecord) -> None:
        self._context = context
        self._settings = context.settings
        self._allowance = Allowance(tx, [*owner_limits(context.name, self._settings), pairing.limit(context.name)])

    def verdict(self, kept: KeptQuote, max_price: Decimal | None) -> dict[str, Any]:
        settings, quote = self._settings, kept.quote
        try:
            intent = kept.intent(settings, {}, max_price=max_price)
            allowance = self._allowance.for_seller(settings, quote.service_id)
            affordable_amount(allowance, intent, intent.price)
            check_provider(settings, quote)
            by_hand = needs_owner(settings, quote)
        except PairwardenError as refusal:
            return not_allowed(refusal)
        verdict: dict[str, Any] = {"allowed": True}
        if approval_reason(self._context, intent, intent.price):
            verdict["needs_approval"] = True
        return verdict | ({"needs_owner": True, "next_step": _BY_HAND} if by_hand else {})


def not_allowed(refusal: PairwardenError) -> dict[str, Any]:
    why_not = {"code": refusal.code, "message": refusal.message}
    if refusal.code not in POLICY_CODES:  # for a limit, the other quotes are the advice
        why_not["next_step"] = refusal.next_step
    return {"allowed": False, "why_not": why_not}
