"""Creating an order, or finding the one whose reply was lost.

The market has no idempotency key, so a lost order is known only by what it shows. Two purchases may match the
same order; whichever claims it in the store first has it, and the other takes the one that is left.
"""

from typing import Any

from pairwarden.budget import approvals
from pairwarden.context import AgentContext
from pairwarden.errors import ServiceRefusal
from pairwarden.market import wire
from pairwarden.market.catalogue.quotes import Quotes
from pairwarden.market.client import MarketClient, item
from pairwarden.market.orders.details import OrderDetails
from pairwarden.market.pairing.pairing_records import PairingRecord
from pairwarden.market.pairing.sessions import Sessions
from pairwarden.payments.terms import Quoted
from pairwarden.purchases import records
from pairwarden.purchases.attempt import Attempt
from pairwarden.purchases.purchase import Purchase

NOT_EXECUTED = ("created", "payment_pending", "ready")


class OrderCreation:
    def __init__(self, context: AgentContext, client: MarketClient, sessions: Sessions, quotes: Quotes) -> None:
        self._context = context
        self._client = client
        self._sessions = sessions
        self._quotes = quotes

    async def create_or_find(self, attempt: Attempt) -> tuple[wire.Order, bool]:
        """The purchase's order, and whether it was created just now."""
        pairing = await self._sessions.active(attempt.purchase.intent.machine_id or "")
        if not attempt.is_first and (found := await self._find_unclaimed(attempt, pairing)):
            return found, False
        try:
            order = await self._send(attempt, pairing)
        except ServiceRefusal as error:
            if error.code != "QUOTE_EXPIRED" or not await self._quote_again(attempt, pairing):
                raise
            order = await self._send(attempt, pairing)
        attempt.note("created", remote_id=order.id)
        return order, True

    async def _send(self, attempt: Attempt, pairing: PairingRecord) -> wire.Order:
        purchase, kept = attempt.purchase, OrderDetails.of(attempt.purchase).quote_to_order
        budget = {"max": wire.number(purchase.amount), "currency": purchase.intent.currency}
        if purchase.intent.price is not None:
            budget["amount"] = budget["max"]
        body = {
            "machineId": kept.machine_id,
            "agentPairingId": pairing.pairing_id,
            "serviceId": kept.quote.service_id,
            "searchId": kept.search_id,
            "quoteId": kept.quote.id,
            "operation": kept.quote.operation,
            "input": _input(purchase),
            "budget": budget if purchase.amount else None,
            "providerCredentials": self._context.settings.market.provider_credentials or None,
        }
        attempt.note("creating")
        return item(wire.Order, await self._sessions.call(pairing, "/market/orders", body))

    async def _find_unclaimed(self, attempt: Attempt, pairing: PairingRecord) -> wire.Order | None:
        purchase, details = attempt.purchase, OrderDetails.of(attempt.purchase)
        wanted = (pairing.pairing_id, purchase.intent.seller_id, purchase.intent.operation)
        async for order in self._client.pages(wire.Order, "/market/orders", machineId=pairing.machine_id):
            same = (
                (order.agent_pairing_id, order.service_id, order.operation) == wanted
                and order.quote_id in (None, details.quote_to_order.quote.id, *details.earlier_quote_ids)
                # An order is executed with our input again, except a device's: that one must show it.
                and (order.input == _input(purchase) or (order.input is None and not purchase.intent.physical))
            )
            if same and order.status in NOT_EXECUTED and await self._is_unclaimed(order.id):
                attempt.note("created", remote_id=order.id)
                await attempt.save()
                return order
        return None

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
                    Quoted(purchase.intent.price).check_amount(price)
                attempt.note(details=OrderDetails.of(purchase).taking_over(purchase).changed(replacement=fresh))
                await attempt.save()
                return True
        return False


def _input(purchase: Purchase) -> dict[str, Any]:
    """A device action gets its command id from the purchase, so that each purchase acts, and acts once."""
    given = purchase.intent.input
    return given | {"commandId": purchase.id} if purchase.intent.physical else given
