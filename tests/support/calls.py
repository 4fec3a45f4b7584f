"""Calling capabilities as a model does, and what the owner and a seller do meanwhile."""

import base64
import json
from functools import partial
from unittest import mock

import anyio

from pairwarden.budget import approvals
from pairwarden.owner import manual_resolution, refunds
from tests.support.waiting import until

ADDRESS = {"address": "Alexanderplatz"}
PLACE = {"lat": 52.52, "lon": 13.405}


def call_of(connection, capability, arguments=None, **options):
    return {"connection": connection, "capability": capability, "arguments": arguments or {}, **options}


class Buyer:
    """A model that calls one connection with `max_price` and keys, and watches its budget."""

    def __init__(self, model, connection):
        self.model = model
        self._call = partial(call_of, connection)

    async def ok(self, *call, **options):
        return await self.model.ok("call_capability", **self._call(*call, **options))

    async def refused(self, code, *call, **options):
        return await self.model.refused(code, "call_capability", **self._call(*call, **options))

    async def any(self, *call, **options):
        return await self.model.call("call_capability", **self._call(*call, **options))

    async def budget(self):
        """What is spent, and what is held."""
        limits = await self.model.limits()
        return limits["spent"], limits["held"]

    async def wallet(self):
        return (await self.model.ok("get_status"))["addresses"]["wallet"]

    async def unfinished(self):
        return (await self.model.ok("get_status"))["unfinished_purchases"]

    async def cancel_when_stalled(self, rig, *call, **options):
        """Makes the call, and gives up on it once a `stall` fault holds its request."""
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(partial(self.any, *call, **options))
            await until(rig.control.stalled)
            tasks.cancel_scope.cancel()


def header_of(value):
    return base64.b64encode(json.dumps(value).encode()).decode()


async def as_owner(rig, work):
    async with rig.runtime() as runtime:
        return await runtime.store.write(work)


async def approve(rig, error):
    await as_owner(rig, lambda tx: approvals.decide(tx, error["details"]["approval_id"], approve=True, by="test"))


async def settle(rig, purchase_id, *, paid):
    async with rig.runtime() as runtime:
        with mock.patch.object(manual_resolution, "BUSY_SECONDS", 600):  # an owner who tries until no server has it
            await manual_resolution.resolve(runtime, purchase_id, paid=paid)


async def refund(rig, purchase_id):
    async with rig.runtime() as runtime:
        await refunds.confirm_received(runtime, purchase_id)
