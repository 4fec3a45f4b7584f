"""The tools for the peaq Machine Markets."""

from typing import Annotated, Any, Literal

from pydantic import Field, StringConstraints

from pairwarden.pages import whole_or_paged
from pairwarden.tools.arguments import WHOLE, Amount, Cursor, Flag, JsonObject, Name, Names, Offset
from pairwarden.tools.pairing_tools import (
    KEPT_SECONDS,
    ForMachine,
    Pair,
    RequestChallenge,
    RevokePairing,
    UpdatePairing,
)
from pairwarden.tools.tool import LOCAL_READ, READ, Call, Result, Tool, Toolset, writes

MAX_DISPUTE_CHARS = 2000

PageSize = Annotated[int, Field(ge=1, le=100), WHOLE]


class GetStatus(Tool):
    """Your addresses, machines, pairings, limits and what is left of them, unfinished purchases and
    waiting approvals. Free, and needs no network.
    """

    name, title, hints = "get_status", "Get status", LOCAL_READ

    async def run(self, call: Call) -> Result:
        return await call.agent.status()


class ListServices(ForMachine):
    """Browse the catalogue, with your devices once paired. Free."""

    name, title, hints = "list_services", "List services", READ
    relays = True
    answer_kept_seconds = KEPT_SECONDS

    service_type: Name | None = None
    execution_mode: Literal["native", "external-handoff"] | None = None
    provider_key: Name | None = None
    cursor: Cursor | None = None
    limit: PageSize = 25

    async def run(self, call: Call) -> Result:
        filters = {
            "serviceType": self.service_type,
            "executionMode": self.execution_mode,
            "providerKey": self.provider_key,
        }
        return await call.agent.market.catalogue.list_services(self.machine_id, filters, self.cursor, self.limit)


class DescribeService(ForMachine):
    """One service in full: its price, operations, input rules and example input. Free."""

    name, title, hints = "describe_service", "Describe a service", READ
    relays = True
    answer_kept_seconds = KEPT_SECONDS

    service_id: Name
    offset: Offset = 0

    async def run(self, call: Call) -> Result:
        service = await call.agent.market.catalogue.describe(self.machine_id, self.service_id)
        return whole_or_paged(service, self.offset, "call describe_service again")


class SearchMarket(ForMachine):
    """Get priced quotes, best first. Each says whether it can be bought and what input it needs; a null
    price is named when ordering. Free. Needs a pairing. Quotes expire within minutes.
    """

    name, title, hints = "search_market", "Search the market", READ
    relays = True
    answer_kept_seconds = KEPT_SECONDS

    service_type: Name = Field(
        description="oracle.price-feed, compute.marketplace, storage.object, data.location, "
        "network.partner-console, identity.proof-of-person, device.control or machine.commerce."
    )
    operation: Name | None = None
    capabilities: Names | None = None
    region: Name | None = None
    max_price: Amount | None = Field(None, description='In dollars: "0.50".')
    max_results: Annotated[int, Field(ge=1, le=25), WHOLE] = 5

    async def run(self, call: Call) -> Result:
        request = {
            "serviceType": self.service_type,
            "operation": self.operation,
            "requiredCapabilities": self.capabilities,
            "region": self.region,
            "maxResults": self.max_results,
        }
        return await call.agent.market.quotes.search(self.machine_id, request, self.max_price)


class PlaceOrder(ForMachine):
    """Buy a quote, or a service_id and operation. Spends real money within the owner's limits, or acts on a
    device (we fill in commandId), and cannot be cancelled. A repeated quote or idempotency_key never pays twice; a
    new key buys the same quote again. If an approval outlives its quote, repeat the call: we quote again, at no
    higher price. If status is "pending", call get_order.
    """

    name, title, hints = "place_order", "Place an order", writes(destructive=True, idempotent=True)
    relays = True

    quote_id: Name | None = None
    service_id: Name | None = None
    operation: Name | None = None
    input: JsonObject | None = None
    max_price: Amount | None = Field(None, description="In dollars. Give it if price_is_estimate.")
    idempotency_key: Name | None = Field(None, description="Names this purchase. Give one with service_id.")
    keep_open: Flag = Field(False, description="Do not confirm, so that it can be disputed.")
    skip_input_check: Flag = False

    async def run(self, call: Call) -> Result:
        from pairwarden.market.orders.placing import OrderRequest

        arguments: dict[str, Any] = dict(self) | {"input": self.input or {}}
        return await call.agent.market.placing.place(OrderRequest(**arguments), call.on_step)


class ReadService(ForMachine):
    """Read from a service that allows direct reads, such as a sensor. No order, no payment, and never a
    device action. Needs a pairing.
    """

    name, title, hints = "read_service", "Read a service", READ
    relays = True
    answer_kept_seconds = KEPT_SECONDS

    service_id: Name
    operation: Name
    input: JsonObject | None = None
    skip_input_check: Flag = False
    offset: Offset = 0

    async def run(self, call: Call) -> Result:
        catalogue = call.agent.market.catalogue
        return await catalogue.read(
            self.machine_id,
            self.service_id,
            self.operation,
            self.input or {},
            self.offset,
            skip_input_check=self.skip_input_check,
        )


class ReadEvents(Tool):
    """A device subscription's next events, waiting briefly for one. Free. Subscribe with place_order, operation
    subscribe-events.
    """

    name, title, hints = "read_events", "Read device events", READ
    relays = True

    subscription_id: Name | None = None
    cursor: Cursor | None = Field(None, description="From next_cursor. Default: after the last read.")
    wait_seconds: Annotated[int, Field(ge=0, le=25), WHOLE] = 10

    async def run(self, call: Call) -> Result:
        return await call.agent.market.events.read(self.subscription_id, self.cursor, self.wait_seconds)


class GetOrder(Tool):
    """An order's state, payment and stored result. Waits a few seconds for one that is pending. Free."""

    name, title, hints = "get_order", "Get an order", READ
    relays = True

    order_id: Name = Field(description="An order_id or a purchase_id.")
    offset: Offset = 0

    async def run(self, call: Call) -> Result:
        return await call.agent.market.orders.get(self.order_id, self.offset)


class ListOrders(ForMachine):
    """Your orders for a machine, a page at a time. Free."""

    name, title, hints = "list_orders", "List orders", READ

    cursor: Cursor | None = None
    limit: PageSize = 25

    async def run(self, call: Call) -> Result:
        return await call.agent.market.orders.list_orders(self.machine_id, self.cursor, self.limit)


class ConfirmOrder(Tool):
    """Accept a delivered order that is still open. This closes it and releases any escrow to the seller."""

    name, title, hints = "confirm_order", "Confirm an order", writes(destructive=True, idempotent=True)
    answer_kept_seconds = 0

    order_id: Name

    async def run(self, call: Call) -> Result:
        return await call.agent.market.orders.confirm(self.order_id)


class DisputeOrder(Tool):
    """Contest an open order whose result is wrong or missing. The market freezes its payment and decides."""

    name, title, hints = "dispute_order", "Dispute an order", writes(destructive=True, idempotent=True)
    answer_kept_seconds = 0

    order_id: Name
    reason: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=MAX_DISPUTE_CHARS)]
    evidence: JsonObject | None = None

    async def run(self, call: Call) -> Result:
        return await call.agent.market.orders.dispute(self.order_id, self.reason, self.evidence)


MARKET_TOOLS = Toolset(
    GetStatus,
    RequestChallenge,
    Pair,
    UpdatePairing,
    RevokePairing,
    ListServices,
    DescribeService,
    SearchMarket,
    PlaceOrder,
    ReadService,
    ReadEvents,
    GetOrder,
    ListOrders,
    ConfirmOrder,
    DisputeOrder,
)
