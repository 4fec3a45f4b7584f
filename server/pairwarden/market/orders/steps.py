"""The steps of a market order: create, pay, execute, confirm.

The market has no idempotency key and no cancel. So an order that is taken up again is first read,
or found among the machine's orders.
"""

from dataclasses import replace
from typing import Any

from pairwarden.budget.limits import Limit
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ServiceRefusal, StoreUnavailable
from pairwarden.market import wire
from pairwarden.market.catalogue.contracts import check_input, filled_by_us
from pairwarden.market.catalogue.listings import Listings
from pairwarden.market.catalogue.quotes import Quotes
from pairwarden.market.catalogue.readiness import check_provider
from pairwarden.market.client import MarketClient, parse, readable, route
from pairwarden.market.devices.subscriptions import Subscriptions
from pairwarden.market.orders.creation import NOT_EXECUTED, OrderCreation
from pairwarden.market.orders.details import OrderDetails, in_escrow
from pairwarden.market.orders.execution import OrderExecution
from pairwarden.market.orders.payment import OrderPayments, PaidByAnother
from pairwarden.market.orders.refusals import explain_limit, offer_real_price
from pairwarden.market.orders.terms import is_rise
from pairwarden.market.pairing import pairing_records
from pairwarden.market.pairing.sessions import Sessions, refuse_if_stopped
from pairwarden.market.refusals import POLICY_CODES
from pairwarden.payments.status import PaymentStatus
from pairwarden.purchases.attempt import Attempt, ClaimedByAnother
from pairwarden.purchases.errors import unconfirmed_notice
from pairwarden.purchases.intent import Intent
from pairwarden.purchases.machine import Stage
from pairwarden.purchases.pending import pending
from pairwarden.purchases.priority import priority_once_paid
from pairwarden.purchases.purchase import Details, Purchase
from pairwarden.purchases.repeats import offer_order_for_reuse
from pairwarden.results import show
from pairwarden.store.transaction import Transaction


class OrderSteps:
    def __init__(
        self,
        context: AgentContext,
        client: MarketClient,
        sessions: Sessions,
        listings: Listings,
        quotes: Quotes,
        payments: OrderPayments,
        subscriptions: Subscriptions,
    ) -> None:
        self._context = context
        self._client = client
        self._sessions = sessions
        self._listings = listings
        self._subscriptions = subscriptions
        self._payments = payments
        self._creation = OrderCreation(context, client, sessions, quotes)
        self._execution = OrderExecution(context, client, sessions, payments)

    def limits(self, tx: Transaction, intent: Intent) -> list[Limit]:
        record = self._sessions.require_paired(pairing_records.load(tx, self._context.name, intent.machine_id or ""))
        refuse_if_stopped(record)  # in the write that holds or pays, so that a stop is never one step late
        return [record.limit(self._context.name)]

    async def prepare(self, intent: Intent, details: Details) -> None:
        assert isinstance(details, OrderDetails)
        kept = details.quote
        await self._sessions.active(kept.machine_id)
        service = await self._listings.service(intent.seller_id, kept.machine_id)
        if wire.acts_on_device(service.service_type, intent.operation) and not intent.physical:
            message = "This quote did not show that it acts on a device."
            raise PairwardenError("PRICE_CHANGED", message, next_step="Call search_market again.")
        check_provider(self._context.settings, service)
        if not details.skip_input_check:
            supplied = filled_by_us(service.service_type, intent.operation)
            check_input(service.contract(intent.operation), intent.input, supplied)
        await self._payments.check_before_ordering(kept.quote)

    async def advance(self, attempt: Attempt) -> None:
        try:
            with priority_once_paid(attempt):
                try:
                    await self._advance(attempt)
                except PaidByAnother:
                    await self._creation.let_go(attempt)
                    await self._advance(attempt)
        except (StoreUnavailable, ClaimedByAnother):
            raise
        except PairwardenError as error:
            purchase = attempt.purchase
            is_unpaid = purchase.stage is Stage.OPEN or purchase.payment_status is PaymentStatus.REQUESTED
            if purchase.remote_id is not None and is_unpaid:
                await attempt.write(offer_order_for_reuse, durable=False)
            if is_rise(error) and "requested" in error.details:
                await offer_real_price(self._context, purchase, error)
            elif error.code == "PRICE_CHANGED":
                error.next_step = "Choose another seller. This one may be tried again in ten minutes, with a new quote."
            elif isinstance(error, ServiceRefusal) and error.code in POLICY_CODES and not purchase.committed:
                raise await explain_limit(self._sessions, attempt, error) from None
            elif isinstance(error, ServiceRefusal) and error.code == "PAYMENT_REQUIRED":
                raise await self._payments.explain_refusal(attempt, error) from None
            raise

    async def present(self, purchase: Purchase, offset: int) -> dict[str, Any]:
        handle, outcome = purchase.remote_id or purchase.id, purchase.outcome
        fields: dict[str, Any] = {
            "order_id": handle,
            "purchase_id": purchase.id,
            "service_id": purchase.intent.seller_id,
        }
        if outcome is None:
            return fields | {"step": purchase.step} | pending(purchase, f"get_order with order_id {purchase.id}")
        if outcome.handoff is not None:
            next_step = "This service is completed outside the market. Show the hand-off to the user."
            return fields | {
                "status": "handoff",
                "paid": purchase.paid,
                "handoff": outcome.handoff,
                "next_step": next_step,
            }
        fields |= {"status": OrderDetails.of(purchase).status, "paid": purchase.paid}
        if fields["status"] == "delivered":
            fields["next_step"] = "The order is open. Check the result, then call confirm_order or dispute_order."
        if subscribed := _subscribed(purchase):
            fields |= {"subscription_id": subscribed.subscription.id, "next_step": "Call read_events for its events."}
        return fields | await show(self._context, outcome, offset, "call get_order") | unconfirmed_notice(purchase)

    async def _advance(self, attempt: Attempt) -> None:
        unpaid = None
        if attempt.purchase.stage is Stage.OPEN and attempt.purchase.remote_id is not None:
            unpaid = await self._creation.drop_if_closed(attempt)
        if unpaid or attempt.purchase.remote_id is None:
            reading = wire.OrderReading(item=unpaid or await self._creation.create_or_find(attempt))
        else:
            reading = await self._execution.read(attempt.purchase)
        if attempt.purchase.outcome is None:
            async with self._execution.ending_if_revoked(attempt, reading):
                await self._pay_and_execute(attempt, reading)
        await self._confirm(attempt, reading.item)

    async def _pay_and_execute(self, attempt: Attempt, reading: wire.OrderReading) -> None:
        order = reading.item
        is_to_pay = attempt.purchase.stage is Stage.OPEN or attempt.purchase.money not in ("none", "released")
        if order.status in NOT_EXECUTED and order.payment.required and is_to_pay:
            await self._payments.pay(attempt, order)
        await attempt.deliver(await self._execution.outcome(attempt, reading))
        if result := _subscribed(attempt.purchase):
            await self._subscriptions.note(order.machine_id, result.subscription)

    async def _confirm(self, attempt: Attempt, order: wire.Order) -> None:
        purchase = attempt.purchase
        is_handoff = purchase.outcome is not None and purchase.outcome.handoff is not None
        if is_handoff or OrderDetails.of(purchase).keep_open or in_escrow(purchase):
            return
        transaction = None
        if order.status not in ("confirmed", "disputed"):
            pairing = await self._sessions.active(order.machine_id)
            reply = await self._sessions.call(pairing, route("market", "orders", order.id, "confirm"), {})
            closed = parse(wire.Closed, reply)
            order, transaction = closed.order, closed.payment.transaction if closed.payment else None
        attempt.note("closing", replace(OrderDetails.of(purchase), status=order.status))
        await attempt.finish(transaction)


def _subscribed(purchase: Purchase) -> wire.Subscribed | None:
    if purchase.intent.operation != wire.SUBSCRIBE or purchase.outcome is None:
        return None
    return next(iter(readable(wire.Subscribed, [purchase.outcome.result])), None)
