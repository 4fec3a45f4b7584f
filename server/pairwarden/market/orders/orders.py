"""Reading orders, and closing them."""

from dataclasses import replace
from typing import Any

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.http import with_retries
from pairwarden.market import wire
from pairwarden.market.catalogue.kept_quotes import KIND
from pairwarden.market.catalogue.services import outcome_of
from pairwarden.market.client import MarketClient, item, parse, readable, route
from pairwarden.market.orders.details import OrderDetails, require_awaiting_escrow
from pairwarden.market.orders.payment import OrderPayments
from pairwarden.market.pairing.sessions import Sessions
from pairwarden.market.refusals import refusal
from pairwarden.payments import records as payment_records
from pairwarden.payments import sealing
from pairwarden.payments.payment import Payment
from pairwarden.purchases import records
from pairwarden.purchases.attempt import Attempt
from pairwarden.purchases.flow import Purchases, note_current
from pairwarden.purchases.purchase import Purchase
from pairwarden.results import Intake, show
from pairwarden.store import audit
from pairwarden.store.transaction import Transaction
from pairwarden.text import quoted, without_none

FOLLOW_SECONDS = 10.0

_UNPAID = "Leave it, which costs nothing, or order the same service with the same input, which goes on with it."


class Orders:
    def __init__(
        self,
        context: AgentContext,
        client: MarketClient,
        sessions: Sessions,
        payments: OrderPayments,
        purchases: Purchases,
    ) -> None:
        self._context = context
        self._client = client
        self._sessions = sessions
        self._payments = payments
        self._purchases = purchases

    async def get(self, order_id: str, offset: int) -> dict[str, Any]:
        purchase = await self._own_purchase(order_id)
        if purchase is None:
            order = await self._own_order(order_id)
            return await self._describe(order) | await self._saved_result(order, offset)
        if purchase.state == "running":
            purchase = await self._purchases.wait_for(purchase, FOLLOW_SECONDS)
        note_current(purchase)
        view = purchase.summary() | {"order_id": purchase.remote_id or purchase.id, "paid": purchase.paid}
        view["service_id"] = view.pop("seller_id")
        view["status"] = purchase.state
        if purchase.outcome is not None or purchase.state == "running":
            view |= await self._purchases.sellers[KIND].present(purchase, offset)
        if purchase.remote_id is not None and purchase.state != "running" and offset == 0:
            await sealing.unseal(self._context, purchase.payment)  # so that an echo of it is redacted
            try:
                view |= await self._describe(await self._own_order(purchase.remote_id))
            except PairwardenError as error:
                view["market_not_read"] = error.code  # what we stored is still worth having
        await self._purchases.collect(purchase)
        return view

    async def list_orders(self, machine_id: str | None, cursor: str | None, limit: int) -> dict[str, Any]:
        machine = self._client.choose_machine(machine_id)
        pairing = self._sessions.require_paired(await self._sessions.guard_token(machine))
        page = parse(
            wire.Page,
            await self._client.read("/market/orders", machineId=machine, cursor=cursor, limit=limit),
        )
        orders = [order for order in readable(wire.Order, page.items) if pairing.owns(order.agent_pairing_id)]

        def with_our_records(tx: Transaction) -> list[dict[str, Any]]:
            known = [records.find(tx, self._context.name, order.id) for order in orders]
            return [
                _brief(order) | ({"paid": ours.paid} if ours else {}) for order, ours in zip(orders, known, strict=True)
            ]

        listed = await self._context.store.read(with_our_records)
        return without_none({"orders": listed, "next_cursor": page.next_cursor or None})

    async def confirm(self, order_id: str, token: str | None = None) -> dict[str, Any]:
        """Confirming also releases money that is in escrow. A `token` is for the owner, who has stopped the pairing."""
        order = await self._move(order_id, "confirm", {}, "confirmed", token)
        payment = await self._payments.read(order.id)
        if payment and payment.rail.type in wire.ESCROW_RAILS and payment.status in ("held", "release_pending"):
            payment = await self.move_payment(order.id, "release", {}, token)
        await self._note_transaction(order, payment)
        return _brief(order) | _payment_view(payment)

    async def dispute(self, order_id: str, reason: str, evidence: dict[str, Any] | None) -> dict[str, Any]:
        order = await self._move(order_id, "dispute", {"reason": reason, "evidence": evidence}, "disputed")
        next_step = "The market now judges it. The money counts against the budget until the owner confirms a refund."
        return await self._describe(order) | {"next_step": next_step}

    async def move_payment(
        self, order_id: str, action: str, body: dict[str, Any], token: str | None = None
    ) -> wire.Payment:
        """Asks the market to `release` or `refund` the order's payment. The budget is not touched."""
        order = await self._own_order(order_id)
        goal = {"release": "released", "refund": "refunded"}[action]

        async def look_then_send() -> wire.Payment:
            if (payment := await self._payments.read(order.id)) and payment.status == goal:
                return payment
            return item(wire.Payment, await self._send(order, ("payment", action), body, token))

        payment = await with_retries(look_then_send)
        await self._note(order, f"payment.{action}_requested")
        return payment

    async def pay_from_wallet(self, purchase_id: str, to: str | None = None) -> None:
        """For the owner alone. It signs the transfer into escrow; a worker then sends it."""

        async def pay(attempt: Attempt) -> None:
            require_awaiting_escrow(attempt.purchase)
            await self._payments.pay_escrow_from_wallet(attempt, to)

        await self._purchases.step_in(purchase_id, pay)

    async def _move(
        self, order_id: str, action: str, body: dict[str, Any], goal: str, token: str | None = None
    ) -> wire.Order:
        async def look_then_send() -> wire.Order:
            if (order := await self._own_order(order_id)).status == goal:
                return order
            if order.is_unpaid and not (action == "dispute" and await self._may_have_paid(order)):
                message = f"This order was never paid, so there is nothing to {action}."
                raise refusal("ORDER_NOT_DELIVERED", message, next_step=_UNPAID, retry="after_change")
            return parse(wire.Closed, await self._send(order, (action,), body, token)).order

        order = await with_retries(look_then_send)
        await self._note(order, f"order.{goal}")
        return order

    async def _may_have_paid(self, order: wire.Order) -> bool:
        """A seller can take a payment that the market does not show."""
        purchase = await self._own_purchase(order.id)
        return purchase is not None and purchase.charged != "no"

    async def _send(
        self, order: wire.Order, action: tuple[str, ...], body: dict[str, Any], token: str | None
    ) -> dict[str, Any]:
        path = route("market", "orders", order.id, *action)
        if token is not None:
            return await self._client.write("POST", path, body, token=token)
        return await self._sessions.call(await self._sessions.active(order.machine_id), path, body)

    async def _note(self, order: wire.Order, event: str) -> None:
        def note(tx: Transaction) -> None:
            purchase = records.find(tx, self._context.name, order.id)
            audit.record(tx, self._context.name, event, purchase.id if purchase else order.id)
            if purchase is not None and purchase.finished:
                records.save(
                    tx, purchase, replace(purchase, details=replace(OrderDetails.of(purchase), status=order.status))
                )

        await self._context.store.write(note)

    async def _note_transaction(self, order: wire.Order, at_market: wire.Payment | None) -> None:
        """An x402 payment's transaction is the seller's to make, so we learn of it only later."""

        def lacks_it(tx: Transaction) -> Payment | None:
            purchase = records.find(tx, self._context.name, order.id)
            ours = purchase.payment if purchase and purchase.money == "spent" else None
            return ours if ours and ours.transaction is None else None

        def note(tx: Transaction) -> None:
            if ours := lacks_it(tx):
                payment_records.save(tx, ours, replace(ours, transaction=transaction))

        transaction = at_market.transaction if at_market else None
        if transaction is not None and await self._context.store.read(lambda tx: lacks_it(tx) is not None):
            await self._context.store.write(note, durable=False)

    async def _own_purchase(self, handle: str) -> Purchase | None:
        purchase = await self._context.store.read(lambda tx: records.find(tx, self._context.name, handle))
        return purchase if purchase is not None and purchase.kind == KIND else None

    async def _own_order(self, handle: str) -> wire.Order:
        """The platform's key can read every order, so whose it is must be checked here."""
        purchase = await self._own_purchase(handle)
        order_id = (purchase and purchase.remote_id) or handle
        try:
            order = item(wire.Order, await self._client.read(route("market", "orders", order_id)))
        except PairwardenError as error:
            if error.code != "NOT_FOUND":
                raise
        else:
            pairing = await self._sessions.guard_token(order.machine_id)
            if purchase is not None or (pairing is not None and pairing.owns(order.agent_pairing_id)):
                return order
        raise PairwardenError("NOT_FOUND", "You have no order with that id.", next_step="list_orders shows yours.")

    async def _saved_result(self, order: wire.Order, offset: int) -> dict[str, Any]:
        """For an order that our records lack. The market keeps a result only for a device."""
        if order.service_type != wire.DEVICE_SERVICE_TYPE or order.status not in ("delivered", "confirmed", "disputed"):
            return {}
        reply = await self._sessions.read_if_paired(order.machine_id, route("market", "orders", order.id))
        execution = parse(wire.OrderReading, reply).execution
        if execution is None:
            return {}
        with Intake(self._context, enveloped=True) as intake:
            outcome = await outcome_of(execution, intake, paid=False)
        return await show(self._context, outcome, offset, "call get_order")

    async def _describe(self, order: wire.Order) -> dict[str, Any]:
        payment = await self._payments.read(order.id) if order.payment.required else None
        await self._note_transaction(order, payment)
        failure = without_none({"service_message": quoted(order.error_message)})
        return _brief(order) | failure | _payment_view(payment)


def _brief(order: wire.Order) -> dict[str, Any]:
    return {
        "order_id": order.id,
        "status": order.status,
        "service_id": order.service_id,
        "operation": quoted(order.operation, 80),
        "created_at": quoted(order.created_at, 40),
    } | ({"unpaid": True} if order.is_unpaid else {})


def _payment_view(payment: wire.Payment | None) -> dict[str, Any]:
    return {"payment": {"status": payment.status, "rail": payment.rail.type}} if payment else {}
