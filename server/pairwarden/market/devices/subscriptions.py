"""Starting and ending subscriptions, and fetching their events from the market into our records."""

import logging
from collections.abc import Mapping
from contextlib import AbstractAsyncContextManager, suppress
from dataclasses import replace
from typing import Any

import anyio

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, ReplyLost, ServiceRefusal
from pairwarden.market import wire
from pairwarden.market.client import MarketClient, read_pages, route
from pairwarden.market.devices import records
from pairwarden.market.devices.frames import Frame, describe_event, read_frames
from pairwarden.market.devices.records import Subscription
from pairwarden.market.pairing.record import PairingRecord
from pairwarden.market.pairing.sessions import Sessions
from pairwarden.market.refusals import TOKEN_CODES, refusal_of
from pairwarden.store.leases import Lease
from pairwarden.store.transaction import Transaction
from pairwarden.text import quoted, without_none

GAP = {"type": "gap"}
MARKET_KEEPS_SECONDS, MARKET_KEEPS_EVENTS = 3600, 500
FIRST_FETCH_SECONDS = 3
ENDING_SECONDS = 10

logger = logging.getLogger(__name__)


class Subscriptions:
    def __init__(self, context: AgentContext, client: MarketClient, sessions: Sessions) -> None:
        self._context = context
        self._client = client
        self._sessions = sessions

    def reading(self, subscription_id: str) -> AbstractAsyncContextManager[Lease]:
        """A subscription's record changes only under this lease."""
        return self._context.leases.hold(f"events:{self._context.name}:{subscription_id}")

    async def note(self, machine_id: str, remote: wire.Subscription) -> None:
        """Takes in a subscription that was just ordered. If that fails, `discover` finds it later."""
        # The first events give a cursor. Without one, the market would not say that it has dropped any.
        with suppress(PairwardenError), anyio.move_on_after(FIRST_FETCH_SECONDS):
            pairing = self._sessions.require_paired(await self._sessions.load(machine_id))
            async with self.reading(remote.id) as lease:
                if (subscription := await self._add(pairing, remote)).market_cursor is None:
                    await self.fetch(subscription, 0, lease)

    async def discover(self, machine_id: str) -> None:
        """Takes in the pairing's subscriptions that our records lack."""
        pairing = await self._sessions.active(machine_id)
        for remote in await self._listed(pairing):
            await self._add(pairing, remote)

    async def fetch(self, subscription: Subscription, wait: float, lease: Lease) -> Subscription:
        """Stores what the market has after our cursor, waiting up to `wait` seconds for the first of it."""
        record = await self._sessions.load(subscription.machine_id)
        if record is None or record.pairing_id != subscription.pairing_id or record.status == "revoked":
            return await self._store(replace(subscription, status="ended"), [], lease)
        pairing, cursor, gap = await self._sessions.active(subscription.machine_id), subscription.market_cursor, False
        try:
            try:
                frames = await self._listen(pairing, subscription, cursor, wait)
            except ServiceRefusal as error:
                if error.code != "IOT_REPLAY_UNAVAILABLE" or cursor is None:
                    raise
                gap, cursor = True, None
                frames = await self._listen(pairing, subscription, None, 0)
        except ServiceRefusal as error:
            if error.code != "NOT_FOUND":
                raise
            return await self._store(replace(subscription, status="ended"), [(None, GAP)], lease)
        age = self._context.clock() - subscription.created_at
        if subscription.received == 0 and (len(frames) >= MARKET_KEEPS_EVENTS or age > MARKET_KEEPS_SECONDS):
            gap = True
        events: list[tuple[str | None, Any]] = [(None, GAP)] if gap else []
        status = subscription.status
        for frame in frames:
            cursor = frame.id or cursor
            if event := describe_event(frame):
                events.append((frame.id, event))
                status = event.get("status", status)
        if not frames and age > MARKET_KEEPS_SECONDS:  # no subscription lasts longer, and its last event may be gone
            status = next((each.status for each in await self._listed(pairing) if each.id == subscription.id), "ended")
        if not events and (cursor, status) == (subscription.market_cursor, subscription.status):
            return subscription
        return await self._store(replace(subscription, market_cursor=cursor, status=status), events, lease)

    async def end_all(self, pairing: PairingRecord) -> None:
        """Before a pairing is revoked. One that cannot be ended lapses within the hour."""
        known = await self._context.store.read(lambda tx: records.load_all(tx, self._context.name))
        recent = self._context.clock() - MARKET_KEEPS_SECONDS
        live = [each for each in known if each.is_live and each.created_at > recent]
        with anyio.move_on_after(ENDING_SECONDS):
            for subscription in live:
                if subscription.pairing_id == pairing.pairing_id:
                    await self._end(pairing, subscription)

    async def _end(self, pairing: PairingRecord, subscription: Subscription) -> None:
        path = route("machines", pairing.machine_id, "iot", "subscriptions", subscription.id)
        try:
            token = await self._sessions.token_despite_stop(pairing.machine_id)
            await self._client.write("DELETE", path, token=token, despite_freeze=True)
        except PairwardenError as error:
            logger.warning("a subscription was not ended, and will lapse by itself: %s", error)

    async def _listen(
        self, pairing: PairingRecord, subscription: Subscription, cursor: str | None, wait: float
    ) -> list[Frame]:
        path = route("machines", pairing.machine_id, "iot", "events")

        async def listen(token: str) -> list[Frame]:
            stream = await self._client.listen(path, token, cursor, wait, subscriptionId=subscription.id)
            frames = list(read_frames(stream))
            failure = next((frame for frame in frames if frame.name == "iot.error"), None)
            frames = [frame for frame in frames if frame.name != "iot.error"]
            if failure is not None and not frames:  # with events before it, the next read meets it again
                raise _stream_error(failure.data)
            return frames

        return await self._sessions.with_fresh_token(pairing, listen)

    async def _listed(self, pairing: PairingRecord) -> list[wire.Subscription]:
        path = route("machines", pairing.machine_id, "iot", "subscriptions")
        pages = read_pages(wire.Subscription, lambda **paging: self._sessions.read(pairing, path, **paging))
        return [subscription async for subscription in pages]

    async def _add(self, pairing: PairingRecord, remote: wire.Subscription) -> Subscription:
        about = {
            "device_id": quoted(remote.device_id, 200),
            "resource": quoted(remote.resource, 200),
            "expires_at": quoted(remote.expires_at, 40),
        }
        owner = (self._context.name, remote.id, pairing.machine_id, pairing.pairing_id or "")
        # Whatever its status, its events are still to be fetched, and they tell how it ended.
        fresh = Subscription(*owner, without_none(about), "active", self._context.clock())
        return await self._context.store.write(lambda tx: records.add(tx, fresh), durable=False)

    async def _store(
        self, subscription: Subscription, events: list[tuple[str | None, Any]], lease: Lease
    ) -> Subscription:
        def store(tx: Transaction) -> Subscription:
            lease.check(tx)
            return records.append(tx, subscription, events)

        return await self._context.store.write(store, durable=False)


def _stream_error(data: Any) -> PairwardenError:
    error = data.get("error") if isinstance(data, Mapping) else None
    code = error.get("code") if isinstance(error, Mapping) else None
    if isinstance(error, Mapping) and code in (*TOKEN_CODES, "IOT_REPLAY_UNAVAILABLE", "AGENT_PAIRING_INACTIVE"):
        return refusal_of(str(code), error.get("message"))
    message = "The market ended the event stream with an error. No event is lost."
    return ReplyLost("UPSTREAM_UNAVAILABLE", message, details={"service_message": quoted(error)})
