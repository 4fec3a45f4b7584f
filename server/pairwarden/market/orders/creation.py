"""Creating an order, or finding the one whose reply was lost.

The market has no idempotency key, so a lost order is known only by what it shows. Two purchases may match the
same order; whichever claims it in the store first has it, and the other takes the one that is left.
"""

from collections.abc import AsyncIterator
from dataclasses import replace
from decimal import Decimal
from typing import Any

from pairwarden.budget import approvals
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ReplyLost, ServiceRefusal
from pairwarden.market import wire
from pairwarden.market.catalogue.kept_quotes import KeptQuote
from pairwarden.market.catalogue.quotes import Quotes
from pairwarden.market.catalogue.readiness import provider_credentials
from pairwarden.market.client import MarketClient, item, parse, readable, route
from pairwarden.market.orders.details import OrderDetails
from pairwarden.market.pairing.record import PairingRecord
from pairwarden.market.pairing.sessions import Sessions
from pairwarden.market.pairing.warnings import is_shared
from pairwarden.purchases import records
from pairwarden.purchases.attempt import Attempt
from pairwarden.purchases.intent import Intent
from pairwarden.purchases.purchase import Purchase
from pairwarden.text import amount_text

NOT_EXECUTED = ("created", "payment_pending", "ready")
# A lost order is among the newest. If it is not found, the cost is one more unpaid order.
SEARCHED_PAGES, ORDERS_ON_A_PAGE = 5, 20


class OrderCreation:
    def __init__(self, context: AgentContext, client: MarketClient, sessions: Sessions, quotes: Quotes) -> None:
        self._context = context
        self._client = client
        self._sessions = sessions
        self._quotes = quotes

    async def create_or_find(self, attempt: Attempt) -> wire.Order:
        pairing = await self._sessions.active(attempt.purchase.intent.machine_id or "")
        if not attempt.is_first and (found := await self._find_unclaimed(attempt, pairing, SEARCHED_PAGES)):
            return found
        try:
            return await self._create(attempt, pairing)
        except ServiceRefusal as error:
            if error.code != "QUOTE_EXPIRED" or not await self._quote_again(attempt, pairing):
                raise
            return await self._create(attempt, pairing)

    async def drop_if_closed(self, attempt: Attempt) -> wire.Order | None:
        """The order of an `open` purchase, if it can still be paid. One that the market has closed is let go."""
        purchase = attempt.purchase
        pairing = await self._sessions.active(purchase.intent.machine_id or "")
        order: wire.Order | None
        try:
            order = item(wire.Order, await self._client.read(route("market", "orders", purchase.remote_id or "")))
        except ServiceRefusal as error:
            if error.code != "NOT_FOUND":
                raise
            order = None
        is_anothers = order is not None and _is_paid(order) and not purchase.payments
        if order is None or order.agent_pairing_id != pairing.pairing_id or _is_closed(order) or is_anothers:
            await self.let_go(attempt)
            return None
        return order if order.status in NOT_EXECUTED else None

    async def let_go(self, attempt: Attempt) -> None:
        await attempt.write(lambda tx, was: records.save(tx, was, replace(was, remote_id=None)), durable=False)

    async def _create(self, attempt: Attempt, pairing: PairingRecord) -> wire.Order:
        body, sent_before = self._body(attempt.purchase, pairing), False

        async def send(token: str) -> wire.Order:
            nonlocal sent_before
            # A market can make the order and still answer that the token is refused.
            if sent_before and (found := await self._find_unclaimed(attempt, pairing, 1)):
                return found
            sent_before = True
            order = item(wire.Order, await self._client.write("POST", "/market/orders", body, token=token))
            attempt.note("created", remote_id=order.id)
            return order

        attempt.note("creating")
        return await self._sessions.with_fresh_token(pairing, send)

    def _body(self, purchase: Purchase, pairing: PairingRecord) -> dict[str, Any]:
        kept, settings = OrderDetails.of(purchase).quote_to_order, self._context.settings
        return {
            "machineId": kept.machine_id,
            "agentPairingId": pairing.pairing_id,
            "serviceId": kept.quote.service_id,
            "searchId": kept.search_id,
            "quoteId": kept.search_id and kept.quote.id,
            "operation": kept.quote.operation,
            "input": _input(purchase) or None,
            "budget": _budget(kept, purchase.intent, pairing.policy.per_transaction_limit),
            "providerCredentials": provider_credentials(settings, kept.service_type),
        }

    async def _find_unclaimed(self, attempt: Attempt, pairing: PairingRecord, pages: int) -> wire.Order | None:
        purchase, details = attempt.purchase, OrderDetails.of(attempt.purchase)
        wanted = (pairing.pairing_id, purchase.intent.seller_id, purchase.intent.operation)
        quote_ids = (None, details.quote_to_order.quote.id, *details.earlier_quote_ids)
        async for order in self._recent(pairing.machine_id, pages):
            same = (
                (order.agent_pairing_id, order.service_id, order.operation) == wanted
                and order.quote_id in quote_ids
                # An order is executed with our input again, except a device's: that one must show it.
                and (order.input == _input(purchase) or (order.input is None and not details.quote.is_device))
            )
            if same and order.status in NOT_EXECUTED and not _is_paid(order) and await self._is_unclaimed(order.id):
                if order.quote_id is None and not purchase.intent.physical and await self._is_shared(pairing):
                    return None  # with another computer on the pairing, only a quote or a command id shows whose it is
                attempt.note("created", remote_id=order.id)
                await attempt.save()
                return order
        return None

    async def _recent(self, machine_id: str, pages: int) -> AsyncIterator[wire.Order]:
        cursor = None
        for _ in range(pages):
            try:
                body = await self._client.read(
                    "/market/orders", machineId=machine_id, limit=ORDERS_ON_A_PAGE, cursor=cursor
                )
            except ReplyLost as error:
                if error.code == "REPLY_TOO_LARGE":
                    return
                raise
            page = parse(wire.Page, body)
            for order in readable(wire.Order, page.items):
                yield order
            if not (cursor := page.next_cursor):
                return

    async def _is_shared(self, pairing: PairingRecord) -> bool:
        return is_shared(await self._sessions.refresh(pairing.machine_id), self._context.clock())

    async def _is_unclaimed(self, order_id: str) -> bool:
        return await self._context.store.read(lambda tx: records.find(tx, self._context.name, order_id)) is None

    async def _quote_again(self, attempt: Attempt, pairing: PairingRecord) -> bool:
        """An approval outlives its quote, as long as the price has not risen."""
        purchase, old = attempt.purchase, OrderDetails.of(attempt.purchase).quote_to_order
        if not await self._context.store.read(lambda tx: approvals.used_for(tx, purchase.id)):
            return False
        for fresh in await self._quotes.ask(pairing, old.search):
            if (fresh.quote.service_id, fresh.quote.operation) == (old.quote.service_id, old.quote.operation):
                if (price := fresh.intent(self._context.settings, {}).price) is not None:
                    _refuse_rise(purchase.intent.price, price)
                attempt.note(details=replace(OrderDetails.of(purchase).taking_over(purchase), replacement=fresh))
                await attempt.save()
                return True
        return False


def _is_paid(order: wire.Order) -> bool:
    """We store our claim to an order with its payment. So one that is paid and has no payment of ours is another's."""
    return order.payment.required and not (order.is_unpaid or order.is_handoff or _is_closed(order))


def _is_closed(order: wire.Order) -> bool:
    """A free order runs while its purchase is `open`, so its failure is the caller's answer."""
    return order.status in ("cancelled", "disputed") or (order.status == "failed" and order.payment.required)


def _refuse_rise(approved: Decimal | None, price: Decimal) -> None:
    if approved is not None and price > approved:
        figures = {"changed": "amount", "quoted": amount_text(approved), "requested": amount_text(price)}
        message = f"The quote was {figures['quoted']}, and the price is now {figures['requested']}. Nothing was signed."
        raise PairwardenError("PRICE_CHANGED", message, details=figures)


def _budget(kept: KeptQuote, intent: Intent, limit: Decimal | None) -> dict[str, Any] | None:
    """The market may count a budget as spent. So there is none unless the caller named one, and no more than needed."""
    if intent.max_price is None or kept.is_device or intent.price == 0:
        return None
    needed = None if kept.quote.is_estimate else intent.price
    amount = min(most for most in (intent.max_price, needed, limit) if most is not None)
    return {"amount": wire.number(amount), "currency": intent.currency}


def _input(purchase: Purchase) -> dict[str, Any]:
    """A device action gets its command id from the purchase, so that each purchase acts, and acts once."""
    given = purchase.intent.input
    return given | {wire.COMMAND_ID: purchase.id} if purchase.intent.physical else given
