"""`read_events`: a subscription's events after a cursor."""

from dataclasses import replace
from typing import Any

import anyio

from pairwarden import current_call
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.market.devices import records
from pairwarden.market.devices.records import Subscription
from pairwarden.market.devices.subscriptions import GAP, Subscriptions
from pairwarden.pages import MAX_RESULT_CHARS, fitting
from pairwarden.store.transaction import Transaction

MAX_EVENTS = 100
MAX_MACHINES_ASKED = 20
RECONNECT_SECONDS = 1

_SUBSCRIBE = 'call place_order with the device service\'s service_id and operation "subscribe-events"'
_MISSED = (
    'The market no longer has some events, which are missing where one has type "gap". '
    "read_service gives the device's present state."
)


class Events:
    def __init__(self, context: AgentContext, subscriptions: Subscriptions) -> None:
        self._context = context
        self._subscriptions = subscriptions

    async def read(self, subscription_id: str | None, cursor: str | None, wait: float) -> dict[str, Any]:
        """With no cursor, it goes on after the last event that any caller was given."""
        deadline, store = anyio.current_time() + current_call.at_most(wait), self._context.store
        chosen = await self._choose(subscription_id)
        async with self._subscriptions.reading(chosen.id) as lease:
            subscription = await store.read(lambda tx: records.load(tx, chosen.agent, chosen.id)) or chosen
            after = _position(cursor, subscription)
            while subscription.received == after and subscription.is_live:
                left = max(deadline - anyio.current_time(), 0)
                subscription = await self._subscriptions.fetch(subscription, left, lease)
                if subscription.received > after or anyio.current_time() + RECONNECT_SECONDS >= deadline:
                    break
                await anyio.sleep(RECONNECT_SECONDS)  # the stream ended early, with nothing in it

            def hand_over(tx: Transaction) -> list[tuple[int, Any]]:
                lease.check(tx)
                page = fitting(records.events_after(tx, subscription, after, MAX_EVENTS), MAX_RESULT_CHARS)
                if page and page[-1][0] > subscription.delivered:
                    records.save(tx, replace(subscription, delivered=page[-1][0]))
                return page

            return _view(subscription, after, await store.write(hand_over, durable=False))

    async def _choose(self, subscription_id: str | None) -> Subscription:
        if not (found := await self._known(subscription_id)):
            for machine_id in self._context.settings.market.machines[:MAX_MACHINES_ASKED]:
                await self._discover(machine_id)
            found = await self._known(subscription_id)
        if not found:
            message = "You have no subscription with that id." if subscription_id else "You have no subscription."
            raise PairwardenError("NOT_FOUND", message, next_step=f"To subscribe, {_SUBSCRIBE}.")
        if len(unfinished := [each for each in found if each.is_live or each.delivered < each.received]) > 1:
            raise PairwardenError(
                "INVALID_ARGUMENTS",
                "subscription_id is needed: you have several.",
                next_step="Call again with one from details.subscriptions.",
                details={"subscriptions": [{"subscription_id": each.id, **each.about} for each in unfinished[:20]]},
            )
        return (unfinished or found)[0]

    async def _discover(self, machine_id: str) -> None:
        try:
            await self._subscriptions.discover(machine_id)
        except PairwardenError as error:
            if error.code not in ("AGENT_PAIRING_REQUIRED", "AGENT_PAIRING_INACTIVE", "NOT_FOUND"):
                raise

    async def _known(self, subscription_id: str | None) -> list[Subscription]:
        agent = self._context.name
        if subscription_id is None:
            return await self._context.store.read(lambda tx: records.load_all(tx, agent))
        found = await self._context.store.read(lambda tx: records.load(tx, agent, subscription_id))
        return [found] if found else []


def _position(cursor: str | None, subscription: Subscription) -> int:
    if cursor is None:
        return subscription.delivered
    if not (cursor.isascii() and cursor.isdigit() and len(cursor) < 16 and int(cursor) <= subscription.received):
        message = "cursor is not a next_cursor of this subscription."
        raise PairwardenError(
            "INVALID_ARGUMENTS", message, next_step="Leave it out to go on after the last event read."
        )
    return int(cursor)


def _view(subscription: Subscription, after: int, page: list[tuple[int, Any]]) -> dict[str, Any]:
    events = [event for _, event in page]
    if page and page[0][0] > after + 1:
        events.insert(0, GAP)  # our own records have dropped them too
    last = page[-1][0] if page else after
    view = {"subscription_id": subscription.id, **subscription.about, "status": subscription.status}
    view |= {"events": events, "next_cursor": str(last)}
    steps = []
    if GAP in events:
        view["missed_events"] = True
        steps.append(_MISSED)
    if last < subscription.received:
        steps.append("More are waiting: call again with next_cursor as cursor.")
    elif not subscription.is_live:
        steps.append(f"The subscription is over. For more events, {_SUBSCRIBE} and a new idempotency_key.")
    return view | ({"next_step": " ".join(steps)} if steps else {})
