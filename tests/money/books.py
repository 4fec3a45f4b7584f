"""Short ways to read the sandbox's books, and to act as the owner on virtual time."""

from functools import partial

import anyio

from pairwarden.owner import manual_resolution
from pairwarden.purchases.manual_resolution import accept_reference
from tests.support.waiting import together, until

# Each write of a paid order, by the end of its path.
WRITES = ("/orders$", "/payment-intent$", "/payment-proof$", "/execute$", "/confirm$")
PAYMENT_EXPIRY = 400  # the sandbox asks for 300 seconds, and the chain's word counts a minute after that


def paid(rig):
    return [payment["amount"] for payment in rig.control.payments()]


def signed(rig):
    return [authorization["amount"] for authorization in rig.control.authorizations()]


async def spent_and_held(model):
    limits = await model.limits()
    return limits["spent"], limits["held"]


async def unfinished(model):
    return (await model.ok("get_status"))["unfinished_purchases"]


async def as_owner(rig, command, *arguments, **options):
    async with rig.runtime() as runtime:
        return await command(runtime, *arguments, **options)


async def resolve(rig, error, *, paid):
    return await as_owner(rig, manual_resolution.resolve, error["details"]["purchase_id"], paid=paid)


async def supply_reference(rig, error, reference):
    """And leaves the rest to a server."""
    async with rig.runtime() as runtime:
        purchases = (await runtime.agent()).purchases
        return await purchases.change(error["details"]["purchase_id"], partial(accept_reference, reference=reference))


async def abandon(rig, model, arguments):
    """Places the order, and cancels the call once a `stall` fault has caught one of its requests."""
    async with anyio.create_task_group() as tasks:
        tasks.start_soon(lambda: model.call("place_order", **arguments))
        await until(rig.control.stalled)
        tasks.cancel_scope.cancel()


async def at_once(*calls):
    """The answers to `(model, arguments)` orders that are all placed together."""
    return await together(*(model.call("place_order", **arguments) for model, arguments in calls))
