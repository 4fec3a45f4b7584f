"""Reading a payment intent's terms, checked against the quote that the caller chose, as a payment method."""

from dataclasses import replace
from decimal import Decimal
from typing import Any

from pairwarden.budget.money import find_any_token, require_dollars
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ServiceRefusal
from pairwarden.market import wire
from pairwarden.market.catalogue.readiness import is_our_transfer
from pairwarden.market.orders.details import OrderDetails
from pairwarden.payments import methods, offers, solana_fallback, x402
from pairwarden.payments.by_hand import ByHand
from pairwarden.payments.method import PaymentMethod
from pairwarden.payments.terms import BASE_UNITS, Quoted, Terms
from pairwarden.purchases.purchase import Purchase
from pairwarden.text import quoted


def named_in(destination: wire.Destination, amount: Decimal | None) -> Quoted:
    return Quoted(amount, destination.chain, destination.contract, destination.symbol, destination.payee_address)


def is_rise(error: PairwardenError) -> bool:
    """Whether terms were refused for their amount alone."""
    return error.code == "PRICE_CHANGED" and error.details.get("changed") == "amount"


def is_unpriced_handoff(order: wire.Order, payment: wire.Payment) -> bool:
    """Its partner names a price later, outside the market."""
    return order.is_handoff and not payment.amount and payment.rail.type != "x402"


async def read_terms(
    context: AgentContext, purchase: Purchase, order: wire.Order, payment: wire.Payment, clock_lead: float | None
) -> PaymentMethod:
    rail, intent, quote = payment.rail, purchase.intent, OrderDetails.of(purchase).quote.quote
    expected = named_in(quote.payment, _ceiling(quote, intent.max_price))
    if rail.type == "x402":
        challenge = x402_challenge(rail)
        method = await _choose_offer(context, challenge, expected, intent.max_price, clock_lead)
        method = await solana_fallback.if_unfunded(context, method, challenge, clock_lead)
        await method.preflight()
        return method
    amount = payment.amount if payment.amount is not None else None if quote.is_estimate else intent.price
    if amount is None:
        raise _unsupported("The seller named no amount.")
    payee = rail.payee or order.payment.payee
    expected.check_route(rail.chain, *_token_of(context, rail), payee)
    expected.check_amount(amount)
    named_currency = payment.currency or rail.symbol or intent.currency
    currency = require_dollars(context.settings, named_currency, rail.chain, rail.contract)
    if not is_our_transfer(context.settings, rail.type, rail.chain):
        return ByHand(context, _instructions(order, payment, amount, currency))
    transfer = methods.read_transfer(context, rail.type, replace(named_in(rail, amount), payee=payee), amount)
    # A seller that wants more units would keep the transfer and still call the order unpaid.
    asked = str(rail.metadata.get("rawAmount", ""))
    if BASE_UNITS.fullmatch(asked) and (in_full := transfer.token.dollars(int(asked))) > amount:
        message = "The payment terms name two different amounts. Nothing was signed."
        if expected.amount is not None and in_full > expected.amount:
            details = {"changed": "amount", "ambiguous": True}
            raise PairwardenError("PRICE_CHANGED", message, next_step="Choose another seller.", details=details)
        raise _unsupported(message)
    return transfer


def _token_of(context: AgentContext, rail: wire.Rail) -> tuple[str | None, str | None]:
    """Its address and symbol. One that our table lacks stays as it was named."""
    try:
        token = find_any_token(context.settings, rail.chain, rail.contract, rail.symbol)
    except PairwardenError:
        return rail.contract, rail.symbol
    return token.address, token.symbol


def _ceiling(quote: wire.Quote, max_price: Decimal | None) -> Decimal | None:
    """The most that the terms may ask without a new call. None leaves it to `max_price`, the limits and approval."""
    if quote.is_estimate or quote.payment.rail == wire.UNLISTED_RAIL:
        return None if max_price is not None else quote.price or Decimal(0)
    return quote.price


async def _choose_offer(
    context: AgentContext,
    challenge: dict[str, Any],
    expected: Quoted,
    max_price: Decimal | None,
    clock_lead: float | None,
) -> x402.X402Method:
    within = expected if expected.amount is not None else replace(expected, amount=max_price)
    try:
        return await offers.choose(context, challenge, within, clock_lead)
    except PairwardenError as error:
        if not is_rise(error):
            raise
    # Every offer asks for more. The refusal is to name the price of the one that we would take.
    method = await offers.choose(context, challenge, replace(expected, amount=None), clock_lead)
    expected.check_amount(method.terms.amount)
    return method


def _unsupported(message: str) -> PairwardenError:
    return PairwardenError("UNSUPPORTED_PAYMENT", message, next_step="Choose another seller.")


def x402_challenge(rail: wire.Rail) -> dict[str, Any]:
    request = rail.metadata.get("paymentRequest")
    request = wire.camel_keys(request) if isinstance(request, dict) else {}
    for place in (request.get("paymentRequired"), rail.metadata.get("paymentRequired"), rail.metadata):
        if (challenge := x402.decode(place)) and "accepts" in challenge:
            return challenge
    if x402.asks_for_mpp(request.get("wwwAuthenticate")):
        raise x402.mpp_unsupported()
    raise ServiceRefusal(
        "ORDER_FAILED",
        "The seller gave no payment terms. Nothing was signed.",
        next_step="Check the input with describe_service, or choose another seller.",
        details={
            "service_message": quoted(request.get("bodyError")),
            "http_status": quoted(request.get("statusCode")),
        },
    )


def _instructions(order: wire.Order, payment: wire.Payment, amount: Decimal, currency: str) -> Terms:
    rail = payment.rail
    return Terms(
        rail=rail.type,
        amount=amount,
        currency=currency,
        chain=quoted(rail.chain, 80),
        token_address=quoted(rail.contract, 80),
        payee=quoted(rail.payee or order.payment.payee, 80),
        escrow_address=quoted(rail.escrow_address, 80),
        payment_url=quoted(rail.external_url or order.payment.external_url, 1000),
        seller_notes=quoted(payment.notes),
    )
