"""Subscriptions to a device's readings, and the events that the market keeps for them."""

import json
from dataclasses import dataclass

import anyio

from pairwarden_sandbox.clock import iso
from pairwarden_sandbox.market.call import Call, Refusal
from pairwarden_sandbox.market.tokens import authenticate
from pairwarden_sandbox.store import Json

DEFAULT_SECONDS = 1800
_KEPT_SECONDS = 3600
_POLL_SECONDS = 0.1


def subscribe(call: Call, service_id: str, given: Json, snapshot: Json) -> Json:
    pairing = authenticate(call)
    until = call.now + given.get("ttlSeconds", DEFAULT_SECONDS)
    subscription = {
        "id": call.world.new_id("sub"),
        "machineId": pairing["machineId"],
        "agentPairingId": pairing["id"],
        "serviceId": service_id,
        "deviceId": given["deviceId"],
        "resource": given["resource"],
        "createdAt": call.timestamp,
        "expiresAt": iso(until),
    }
    _move(call, subscription, "active")
    if snapshot["sample"] is not None:
        _keep_sample(call, subscription, snapshot["sample"], "snapshot")
    endpoint = f"/api/v1/machines/{pairing['machineId']}/iot/events?subscriptionId={subscription['id']}"
    return {"subscription": subscription, "initialSnapshot": snapshot, "eventsEndpoint": endpoint}


def publish(call: Call, sample: Json) -> None:
    """Tell whoever listens to the sample's device and resource."""
    for subscription in all_subscriptions(call):
        listens = all(subscription[name] == sample[name] for name in ("deviceId", "resource"))
        if listens and subscription["status"] == "active":
            _keep_sample(call, subscription, sample, "notification")


def all_subscriptions(call: Call) -> list[Json]:
    subscriptions = call.world.store.all("market/subscription")
    for subscription in subscriptions:
        if subscription["status"] == "active" and call.timestamp >= subscription["expiresAt"]:
            _move(call, subscription, "expired")
    return subscriptions


def list_subscriptions(call: Call) -> Json:
    return call.page(_owned(call))


def delete_subscription(call: Call) -> Json:
    subscription = _find(call, call.path["subscription"])
    if subscription["status"] == "active":
        _move(call, subscription, "deleted")
    return {"item": subscription}


@dataclass
class EventStream:
    """The kept events after `position`, and then new ones as they come."""

    call: Call
    pairing_id: str
    position: int

    async def next_frames(self, wait: float) -> str:
        """Empty if there were none within `wait` seconds."""
        with anyio.move_on_after(wait):
            while not (frames := self._frames()):  # noqa: ASYNC110 - another process may publish
                await anyio.sleep(_POLL_SECONDS)
            return frames
        return ""

    def _frames(self) -> str:
        call = self.call
        call.now = call.world.now()
        with call.world.store.transaction():
            all_subscriptions(call)
        fresh = [(position, event) for position, event in _kept(call, self.pairing_id) if position > self.position]
        self.position = fresh[-1][0] if fresh else self.position
        return "".join(
            f"id: {event['data']['eventId']}\nevent: {event['name']}\ndata: {json.dumps(event['data'])}\n\n"
            for _, event in fresh
            if call.query.get("subscriptionId") in (None, event["subscriptionId"])
        )


def open_stream(call: Call) -> EventStream:
    pairing = _pairing(call)
    if "subscriptionId" in call.query:
        _find(call, call.query["subscriptionId"])
    if call.last_event_id is None:
        return EventStream(call, pairing["id"], 0)
    for position, event in _kept(call, pairing["id"]):
        if event["data"]["eventId"] == call.last_event_id:
            return EventStream(call, pairing["id"], position)
    raise Refusal("IOT_REPLAY_UNAVAILABLE", "That event is no longer kept.")


def _kept(call: Call, pairing_id: str) -> list[tuple[int, Json]]:
    latest = call.world.store.page("market/event", group=pairing_id, limit=call.knobs.events_kept, newest_first=True)
    return [(position, event) for position, event in reversed(latest) if call.now < event["time"] + _KEPT_SECONDS]


def _pairing(call: Call) -> Json:
    pairing = authenticate(call)
    if pairing["machineId"] != call.path["machine"]:
        raise Refusal("AGENT_AUTH_INVALID", "The token is for another machine.")
    return pairing


def _owned(call: Call) -> list[Json]:
    pairing = _pairing(call)
    return [each for each in all_subscriptions(call) if each["agentPairingId"] == pairing["id"]]


def _find(call: Call, subscription_id: str) -> Json:
    for subscription in _owned(call):
        if subscription["id"] == subscription_id:
            return subscription
    raise Refusal("NOT_FOUND", "The pairing has no such subscription.")


def _move(call: Call, subscription: Json, status: str) -> None:
    cleanup = {"status": "not-required" if status == "active" else "completed"}
    subscription.update(status=status, updatedAt=call.timestamp, cleanup=cleanup)
    call.world.store.put("market/subscription", subscription["id"], subscription)
    _keep(call, subscription, "iot.subscription", {"subscription": subscription})


def _keep_sample(call: Call, subscription: Json, sample: Json, kind: str) -> None:
    about = {"subscriptionId": subscription["id"], "deviceId": sample["deviceId"], "resource": sample["resource"]}
    _keep(call, subscription, "iot.data", {**about, "kind": kind, "stale": False, "sample": sample})


def _keep(call: Call, subscription: Json, name: str, fields: Json) -> None:
    event_id = call.world.new_id("evt")
    data = {"eventId": event_id, "machineId": subscription["machineId"], **fields, "createdAt": call.timestamp}
    event = {"name": name, "subscriptionId": subscription["id"], "time": call.now, "data": data}
    call.world.store.put("market/event", event_id, event, group=subscription["agentPairingId"])
