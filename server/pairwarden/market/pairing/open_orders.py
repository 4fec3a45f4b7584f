"""What can be done about the open orders for which the market will not revoke a pairing."""

from contextlib import suppress

import anyio

from pairwarden.errors import PairwardenError
from pairwarden.market import wire
from pairwarden.market.client import READ_SECONDS, MarketClient, item, route

CAN_BE_CONFIRMED = ("delivered", "handoff", "confirmed")


async def named_by(client: MarketClient, refusal: PairwardenError) -> dict[str, wire.Order | None]:
    """By their ids. None for one that could not be read in time."""
    orders: dict[str, wire.Order | None] = dict.fromkeys(filter(None, refusal.details.get("order_ids", ())))

    async def read(order_id: str) -> None:
        with suppress(PairwardenError):
            orders[order_id] = item(wire.Order, await client.read(route("market", "orders", order_id)))

    with anyio.move_on_after(READ_SECONDS):
        async with anyio.create_task_group() as group:
            for order_id in orders:
                group.start_soon(read, order_id)
    return orders


async def advise(client: MarketClient, refusal: PairwardenError) -> None:
    """Confirming closes only a delivered order, and the market has no way to cancel any other."""
    orders = list(filter(None, (await named_by(client, refusal)).values()))
    if all(order.status in CAN_BE_CONFIRMED for order in orders):
        return
    if unpaid := sorted(order.id for order in orders if order.is_unpaid):
        refusal.details["unpaid_order_ids"] = unpaid
        refusal.message += " Some were never paid, which costs nothing, and the market cannot cancel an order."
    refusal.next_step = (
        "Nothing more is needed: a paused pairing cannot search, order or spend. "
        "It is revoked once the market has closed those orders."
    )
    refusal.retry = "never"
