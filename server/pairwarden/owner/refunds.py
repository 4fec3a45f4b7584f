"""Refunds. Budget returns on the word of the chain or the owner, never on a seller's or the market's."""

from dataclasses import dataclass, replace
from typing import Any

from pairwarden.budget.money import DollarToken, Token, find_any_token
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ServiceRefusal
from pairwarden.market.client import route
from pairwarden.market.orders.details import OrderDetails
from pairwarden.owner import history, manual_resolution
from pairwarden.owner.advice import advising_owner
from pairwarden.payments import methods
from pairwarden.payments.errors import Unproven
from pairwarden.payments.status import Witness
from pairwarden.payments.terms import Terms
from pairwarden.purchases import records
from pairwarden.purchases.manual_resolution import refund
from pairwarden.purchases.purchase import Purchase
from pairwarden.runtime import Runtime
from pairwarden.store import key_values
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text

DEFAULT_REASON = "The owner asks for a refund."
CLOCK_MARGIN_SECONDS = 300  # between this computer and the chain


@dataclass(frozen=True)
class Refund:
    purchase: Purchase
    unconfirmed: str | None  # why the budget has not returned, in our words


def has_market(purchase: Purchase) -> bool:
    """Other protocols have no refund route: there the owner asks the seller."""
    return purchase.intent.machine_id is not None and purchase.remote_id is not None


def require_refundable(purchase: Purchase) -> None:
    if purchase.money == "spent":
        return
    why, command = {
        "held": ("is not known to be paid", "resolve"),
        "presumed": ("is not known to be paid", "resolve"),
        "refunded": ("is refunded already", "show"),
    }.get(purchase.money, ("cost nothing", "show"))
    next_step = f"Run `pairwarden orders {command} {purchase.id}`."
    raise PairwardenError("INVALID_ARGUMENTS", f"{purchase.id} {why}.", next_step=next_step)


async def ask_market(runtime: Runtime, handle: str, reason: str = DEFAULT_REASON) -> Refund:
    """Disputes a delivered order first, as the market requires. Safe to repeat."""
    purchase = await history.find(runtime, handle)
    require_refundable(purchase)
    if not has_market(purchase):
        return Refund(purchase, "This was not bought on the market, so ask the seller for the refund.")
    market = (await runtime.agent(purchase.agent)).market
    try:
        with advising_owner():
            if history.order_status(purchase) == "delivered" and not await _market_says_refunded(runtime, purchase):
                await market.orders.dispute(purchase.id, reason, None)
            payment = await market.orders.move_payment(purchase.id, "refund", {"reason": reason})
    except ServiceRefusal as error:
        error.next_step = (
            f"Ask the seller. Once the money is back, run `pairwarden orders refund {purchase.id} --received`."
        )
        raise
    purchase = await manual_resolution.change(runtime, purchase, lambda tx, latest: _note(tx, latest, payment.status))
    if payment.status != "refunded":
        return Refund(purchase, "The market has taken the request, and has not refunded it yet.")
    claim = (await _payment_at_market(runtime, purchase)).get("refund")
    if not isinstance(claim, dict) or not isinstance(transaction := claim.get("transactionHash"), str):
        return Refund(purchase, "The market says that it is refunded, and names no transaction.")
    try:
        return Refund(await _confirm_on_chain(runtime, purchase, transaction, from_payee=True), None)
    except PairwardenError as error:
        return Refund(purchase, f"The market says that it is refunded. {error.message}")


async def confirm_on_chain(runtime: Runtime, handle: str, transaction: str) -> Purchase:
    """Returns the budget if the transaction that the owner names brought the money back to our wallet."""
    purchase = await history.find(runtime, handle)
    require_refundable(purchase)
    return await _confirm_on_chain(runtime, purchase, transaction.strip(), from_payee=False)


async def confirm_received(runtime: Runtime, handle: str) -> Purchase:
    """Returns the budget on the owner's word."""
    purchase = await history.find(runtime, handle)
    require_refundable(purchase)
    return await manual_resolution.change(runtime, purchase, lambda tx, latest: refund(tx, latest, Witness.OWNER))


async def _payment_at_market(runtime: Runtime, purchase: Purchase) -> dict[str, Any]:
    client = (await runtime.agent(purchase.agent)).market.client
    payment = (await client.read(route("market", "orders", purchase.remote_id or "", "payment"))).get("item")
    return payment if isinstance(payment, dict) else {}


async def _market_says_refunded(runtime: Runtime, purchase: Purchase) -> bool:
    return (await _payment_at_market(runtime, purchase)).get("status") == "refunded"


async def _confirm_on_chain(runtime: Runtime, purchase: Purchase, transaction: str, *, from_payee: bool) -> Purchase:
    context = (await runtime.agent(purchase.agent)).context
    token = _token_of(context, purchase)
    # Without this the market could pass off the owner's own top-up of the wallet as a refund.
    paid = tuple(filter(None, (purchase.agreed.payee, purchase.agreed.escrow_address))) if from_payee else None
    not_before = purchase.created_at - CLOCK_MARGIN_SECONDS
    try:
        moved = await methods.verify_refund(context, token, transaction, not_before=not_before, senders=paid)
    except Unproven as why:
        raise _unproven(purchase, str(why)) from None
    chain = token.chain
    if isinstance(token, DollarToken):
        chain, transaction = str(token.chain_id), transaction.lower()
    owed = token.base_units(purchase.amount)

    def count(tx: Transaction, latest: Purchase) -> Purchase:
        # Keyed without the agent: agents may share a wallet, and so a transaction.
        name = f"refunds counted in {chain}:{token.address.lower()}:{transaction}"
        counted = int(key_values.get(tx, name) or 0)
        if counted + owed > moved:
            brought = f"The transaction brought {amount_text(token.dollars(moved))} {token.symbol} to the wallet"
            used = f", of which {amount_text(token.dollars(counted))} is counted for other refunds" if counted else ""
            raise _unproven(purchase, f"{brought}{used}, and this purchase cost {amount_text(purchase.amount)}.")
        key_values.put(tx, name, str(counted + owed))
        return refund(tx, latest, Witness.CHAIN, transaction)

    return await manual_resolution.change(runtime, purchase, count)


def _token_of(context: AgentContext, purchase: Purchase) -> Token:
    terms = purchase.terms or Terms()
    try:
        return find_any_token(context.settings, terms.chain, terms.token_address, terms.currency)
    except PairwardenError:
        raise _unproven(purchase, "It was not paid on a chain that Pairwarden can read.") from None


def _note(tx: Transaction, purchase: Purchase, at_market: str) -> Purchase:
    return records.save(
        tx, purchase, replace(purchase, details=replace(OrderDetails.of(purchase), payment_status=at_market))
    )


def _unproven(purchase: Purchase, message: str) -> PairwardenError:
    next_step = f"If you have seen the money come back, run `pairwarden orders refund {purchase.id} --received`."
    return PairwardenError("INVALID_ARGUMENTS", message, next_step=next_step)
