"""An order's record: what the market shows of it, and what it keeps to itself."""

from dataclasses import dataclass, field
from decimal import Decimal

from pairwarden_sandbox.market.call import Call, Refusal
from pairwarden_sandbox.market.policy import count_spending
from pairwarden_sandbox.market.tokens import authenticate
from pairwarden_sandbox.store import Json

CLOSED = ("confirmed", "cancelled", "failed")
AWAITING_PAYMENT = ("created", "payment_pending")
_HIDDEN_WHEN_BARE = ("input", "searchId", "quoteId")


@dataclass
class Order:
    """`payment` is empty until the intent, and `execution` until the order has run.

    `counted` is what the order has added to its pairing's daily total. `offers` are the x402 terms that
    may be paid. `funds` is the money that has arrived: `payer`, `holder`, `units` and `on_play_chain`.
    """

    item: Json
    counted: str = "0"
    budgeted: str = "0"  # its `budget.max`, where the market counts that as spent
    provider_urls: Json = field(default_factory=dict)
    payment: Json = field(default_factory=dict)
    offers: list[Json] = field(default_factory=list)
    funds: Json = field(default_factory=dict)
    execution: Json = field(default_factory=dict)
    dispute: Json = field(default_factory=dict)

    @classmethod
    def load(cls, call: Call, order_id: str) -> "Order":
        return cls(**call.load("order", order_id))

    @classmethod
    def of_caller(cls, call: Call) -> "Order":
        """The order in the path, which must belong to the pairing behind the call's token."""
        pairing = authenticate(call)
        order = cls.load(call, call.path["order"])
        if order.item["agentPairingId"] != pairing["id"]:
            raise Refusal("NOT_FOUND", "The pairing has no such order.")
        return order

    @property
    def id(self) -> str:
        return str(self.item["id"])

    @property
    def status(self) -> str:
        return str(self.item["status"])

    def shown(self, call: Call) -> Json:
        hidden = _HIDDEN_WHEN_BARE if call.knobs.bare_orders and self.item["providerKey"] != "onem2m" else ()
        return {name: value for name, value in self.item.items() if name not in hidden}

    def closed(self) -> Refusal:
        return Refusal("ORDER_CLOSED", f"The order is {self.status}.")

    def count(self, call: Call, price: Decimal) -> None:
        count_spending(call, self.item["agentPairingId"], price - Decimal(self.counted))
        self.counted = str(price)

    def save(self, call: Call, status: str | None = None, *, payment: str | None = None) -> None:
        """Write the record, moving the order and its payment to the statuses given."""
        store = call.world.store
        if status:
            self.item.update(status=status, updatedAt=call.timestamp)
        if payment:
            self.payment.update(status=payment, updatedAt=call.timestamp)
        store.put("market/order", self.id, vars(self), group=self.item["machineId"])
        if self.status in CLOSED:
            store.delete("market/open", self.id)
        else:
            store.add("market/open", self.id, {"id": self.id}, group=self.item["agentPairingId"])
