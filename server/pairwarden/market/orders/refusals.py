"""Refusals of an order, given the figures and the advice that only its purchase can supply."""

from contextlib import suppress
from decimal import Decimal

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ServiceRefusal
from pairwarden.market import wire
from pairwarden.market.catalogue import kept_quotes
from pairwarden.market.orders.details import OrderDetails, in_escrow
from pairwarden.market.pairing.sessions import Sessions
from pairwarden.purchases.attempt import Attempt
from pairwarden.purchases.purchase import Purchase
from pairwarden.text import amount_text, fingerprint, optional_amount_text

_RULES = {"AGENT_SPEND_LIMIT_EXCEEDED": "per_transaction_limit", "AGENT_DAILY_LIMIT_EXCEEDED": "daily_spend_limit"}


async def offer_real_price(context: AgentContext, purchase: Purchase, error: PairwardenError) -> None:
    """Keeps a quote at the price that the terms ask. Ordering it with the same input goes on with the same order."""
    kept, asked = OrderDetails.of(purchase).quote, error.details["requested"]
    quote = kept.quote.model_copy(
        update={
            "id": f"quote_{fingerprint(purchase.id, purchase.remote_id, asked)[:16]}",
            "pricing": wire.Pricing(amount=Decimal(asked), currency=purchase.intent.currency),
            "expires_at": None,
        }
    )
    await kept_quotes.keep(context, [kept.model_copy(update={"quote": quote, "search_id": None, "rivals": []})])
    if kept.quote.price is None:
        del error.details["quoted"]
        error.message = f"The payment terms ask {asked}, and the call had no max_price. Nothing was signed."
    elif kept.quote.is_estimate:
        listed = amount_text(kept.quote.price)
        error.message = f"The listed {listed} was an estimate, and the payment terms ask {asked}. Nothing was signed."
    error.details["alternatives"] = [quote.id]
    error.next_step = (
        f"To pay {asked} {purchase.intent.currency}, call place_order with quote_id {quote.id} and the same input."
        + (" It goes on with the same order." if purchase.remote_id else "")
    )


async def explain_limit(sessions: Sessions, attempt: Attempt, error: ServiceRefusal) -> PairwardenError:
    """The market sends no figures. Add those that we know, and invent none."""
    intent = attempt.purchase.intent
    error.details["enforced_by"] = "market"
    with suppress(PairwardenError):  # the refusal stands, with or without its figures
        policy = (await sessions.refresh(intent.machine_id or "")).market.policy
        if (ours := await attempt.refusal_by_limits()) and ours.code == error.code:
            ours.details["enforced_by"] = "market"
            return ours
        if rule := _RULES.get(error.code):
            error.details |= {"rule": rule, "currency": policy.currency or "USD"}
            if intent.price is not None and not OrderDetails.of(attempt.purchase).quote.quote.is_estimate:
                error.details["requested"] = amount_text(intent.price)
            if limit := optional_amount_text(getattr(policy, rule)):
                error.details["limit"] = limit
    error.message += " The market's own records say so, and ours do not show why."
    return error


def ask_owner_to_pay(purchase: Purchase, refused: PairwardenError | None = None) -> PairwardenError:
    assert purchase.payment is not None
    terms = purchase.agreed
    # A program pays `payee`, so with escrow the seller's own address goes under another name.
    details = purchase.payment.as_dict() | ({"pay_to": terms.pay_to, "payee": terms.pay_to} if terms.pay_to else {})
    details |= {"seller_address": terms.payee} if terms.payee not in (None, terms.pay_to) else {}
    supply = f"run `pairwarden orders pay {purchase.id} REFERENCE` with the transaction's reference"
    if refused is not None:
        return PairwardenError(
            "PAYMENT_ACTION_REQUIRED",
            f"The market did not accept the owner's payment reference ({refused.code}).",
            next_step=f"Ask the owner to check it, and not to pay again, but to {supply}.",
            details=details | refused.details,
        )
    where = "details.pay_to" if terms.pay_to else "at details.payment_url" if terms.payment_url else "as details says"
    from_wallet = f", or to pay from the wallet with `pairwarden orders pay {purchase.id} --from-wallet`"
    return PairwardenError(
        "PAYMENT_ACTION_REQUIRED",
        f"A person must pay {amount_text(terms.amount)} {terms.currency} for this order. "
        "The budget is held for it for three days.",
        next_step=f"Ask the owner to pay {where} and then to {supply}{from_wallet if in_escrow(purchase) else ''}. "
        "Then make the same call again.",
        details=details,
    )


def name_the_contract(purchase: Purchase) -> PairwardenError:
    terms, command = purchase.agreed, f"pairwarden orders pay {purchase.id} --from-wallet --to ADDRESS"
    seller = (
        f" The seller's own address, which peaq's CLI pays, is {terms.payee}." if terms.payee != terms.pay_to else ""
    )
    return PairwardenError(
        "INVALID_ARGUMENTS",
        f"The escrow address {terms.pay_to} is a contract, and a plain transfer to one may be lost for good.{seller} "
        "Nothing was sent.",
        next_step=f"Ask the seller which address to pay, and name it: `{command}`.",
    )
