"""The market's test controls. Each public method is also one of `Sandbox.control`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

from pydantic.alias_generators import to_camel

from pairwarden_sandbox.machine import MACHINE_ID
from pairwarden_sandbox.market import subscriptions
from pairwarden_sandbox.market.call import Call, Refusal
from pairwarden_sandbox.market.catalogue import BUILT_IN, edited_service
from pairwarden_sandbox.market.devices import read_sample
from pairwarden_sandbox.market.knobs import Knobs
from pairwarden_sandbox.market.machines import add_machine
from pairwarden_sandbox.market.order import Order
from pairwarden_sandbox.market.pairings import PairingChange, apply_change
from pairwarden_sandbox.market.settlement import refund
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.world import World


class MarketControls:
    def __init__(self, world: World) -> None:
        self._world = world
        self._store = world.store

    @contextmanager
    def _editing(self) -> Iterator[Call]:
        try:
            with self._store.transaction():
                yield Call.begin(self._world)
        except Refusal as refusal:
            raise ValueError(str(refusal)) from None

    def configure(self, **knobs: Any) -> None:
        """Set some of the market's knobs; the others keep their values."""
        with self._store.transaction():
            changed = Knobs.model_validate((self._store.get("settings", "market") or {}) | knobs)
            self._store.put("settings", "market", changed.model_dump(mode="json", exclude_defaults=True))

    def add_machines(self, machines: int | Sequence[str]) -> list[str]:
        """Add active machines with these ids, or this many, from `mach_0001`."""
        ids = [f"mach_{n + 1:04d}" for n in range(machines)] if isinstance(machines, int) else list(machines)
        with self._store.transaction():
            for machine_id in ids:
                add_machine(self._world, machine_id)
        return ids

    def set_machine(self, machine_id: str = MACHINE_ID, **fields: Any) -> None:
        """Change a machine's fields, such as `status` or `identity_ref`."""
        with self._editing() as call:
            self._store.put("market/machine", machine_id, call.load("machine", machine_id) | _camel(fields))

    def activate_machine(self, did: str, controller: str) -> None:
        """Act as `peaqos activate`: the DID exists on chain, and this address controls it."""
        self._store.put("market/did", did, {"controllers": [controller]})

    def override_challenges(self, *, times: int | None = 1, **fields: Any) -> None:
        """Change fields of the next challenges, such as `message` or `machine_id`."""
        self._store.put("settings", "challenges", {"times": times, "fields": _camel(fields)})

    def edit_pairing(self, pairing_id: str, *, status: str | None = None, **policy: Any) -> Json:
        """Act as someone else with platform access. Revoking here ignores open orders."""
        with self._editing() as call:
            pairing = call.load("pairing", pairing_id)
            if unknown := _camel(policy).keys() - pairing["delegationPolicy"].keys():
                raise ValueError(f"not in a policy: {', '.join(sorted(unknown))}")
            call.json = {"status": status, "delegationPolicy": _camel(policy)}
            return apply_change(call, pairing, call.body(PairingChange))

    def expire_tokens(self, machine_id: str = MACHINE_ID) -> None:
        """The tokens that a machine's pairings have now are expired. No clock moves, so payments still work."""
        with self._store.transaction():
            for pairing in self.pairings(machine_id):
                self._store.put("market/expired-token", pairing["sessionTokenId"], {"pairingId": pairing["id"]})

    def set_service(self, service_id: str, *, like: str = "svc_price_feed", **fields: Any) -> None:
        """Change a service's `price`, `name`, `description`, `result`, `result_bytes`, `failure` (a message) or
        `listing` (raw fields of its catalogue entry). A new id adds a service, starting as a copy of `like`.
        """
        if "price" in fields:
            fields["price"] = str(Decimal(str(fields["price"])))
        with self._store.transaction():
            start = {"like": service_id if service_id in BUILT_IN else like, "fields": {"id": service_id}}
            edit: Json = self._store.get("market/service", service_id) or start
            edit["fields"] |= fields
            edited_service(edit)  # Raises on a field that a service does not have.
            self._store.put("market/service", service_id, edit)

    def set_order_status(self, order_id: str, status: str) -> None:
        """Act as the market, and change an order's status."""
        with self._editing() as call:
            Order.load(call, order_id).save(call, status)

    def refund_order(self, order_id: str) -> Json:
        """Act as a seller who gives the money back. Returns the payment."""
        with self._editing() as call:
            order = Order.load(call, order_id)
            refund(call, order)
            return order.payment

    def pairings(self, machine_id: str = MACHINE_ID) -> list[Json]:
        """A machine's pairings, as the market has them."""
        return self._store.all("market/pairing", group=machine_id)

    def orders(self, machine_id: str = MACHINE_ID) -> list[Json]:
        """A machine's orders, oldest first, each with its `paymentStatus`."""
        records = self._store.all("market/order", group=machine_id)
        return [{**record["item"], "paymentStatus": record["payment"].get("status")} for record in records]

    def report_reading(self, value: Any, device_id: str = "sensor-hall") -> None:
        """Act as a device that has a new reading for its subscribers."""
        with self._editing() as call:
            subscriptions.publish(call, read_sample(call, device_id) | {"value": value})

    def subscriptions(self) -> list[Json]:
        """Every subscription to a device's events."""
        with self._editing() as call:
            return subscriptions.all_subscriptions(call)

    def actions(self) -> list[Json]:
        """Each time that a door physically opened: `machineId, deviceId, action, commandId, time`."""
        return self._world.books.read("actions")


def _camel(fields: Json) -> Json:
    return {to_camel(name) if "_" in name else name: value for name, value in fields.items()}
