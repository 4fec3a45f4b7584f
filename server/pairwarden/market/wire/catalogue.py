"""Services, their contracts, and quotes."""

# ruff: noqa: RUF012 - pydantic copies a default

from decimal import Decimal
from typing import Any

from pairwarden.market.wire.base import Id, Loose, LooseList, Wire
from pairwarden.market.wire.pricing import PaymentOptions, Pricing

DEVICE_SERVICE_TYPE = "device.control"
DEVICE_READS = ("get-", "read", "list-")
SUBSCRIBE = "subscribe-events"
COMMAND_ID = "commandId"


class InputField(Wire):
    key: str
    type: Loose[str] = ""
    description: Loose[str | None] = None
    required: Loose[bool] = False
    enum: Loose[list[Any] | None] = None
    fixed_value: Any = None
    minimum: Loose[int | float | None] = None
    maximum: Loose[int | float | None] = None
    integer: Loose[bool | None] = None
    pattern: Loose[str | None] = None
    default: Any = None
    example: Any = None
    fields: LooseList["InputField"] = []


class Contract(Wire):
    operation: str
    summary: Loose[str | None] = None
    notes: Any = None
    input_fields: LooseList[InputField] = []
    output_fields: Loose[list[Any]] = []
    example_input: Any = None


class Handoff(Wire):
    label: Loose[str | None] = None
    url: Loose[str | None] = None
    notes: Any = None


class Service(Wire):
    id: Id
    skill_key: Id
    service_type: Id
    name: Loose[str] = ""
    description: Loose[str] = ""
    provider_key: Loose[str | None] = None
    provider_label: Loose[str | None] = None
    company_name: Loose[str | None] = None
    execution_mode: Loose[str | None] = None
    integration_status: Loose[str | None] = None
    region: Loose[str | None] = None
    operations: LooseList[str] = []
    capabilities: LooseList[str] = []
    operation_contracts: LooseList[Contract] = []
    handoff: Loose[Handoff | None] = None
    pricing: Loose[Pricing | None] = None
    payment: Loose[PaymentOptions | None] = None

    @property
    def is_device(self) -> bool:
        return self.service_type == DEVICE_SERVICE_TYPE

    @property
    def operation_names(self) -> list[str]:
        return list(dict.fromkeys([contract.operation for contract in self.operation_contracts] + self.operations))

    def contract(self, operation: str) -> Contract | None:
        return next((found for found in self.operation_contracts if found.operation == operation), None)


def acts_on_device(service_type: str, operation: str) -> bool:
    """An operation of a device that is not known to be harmless is taken to act on it."""
    return service_type == DEVICE_SERVICE_TYPE and operation != SUBSCRIBE and not operation.startswith(DEVICE_READS)


def is_direct_read(service: Service, operation: str) -> bool:
    """Whether the operation takes no order, and is for `read_service`."""
    return service.is_device and operation.startswith(DEVICE_READS)


class Quote(Wire):
    id: Id
    service_id: Id
    skill_key: Id
    operation: Id
    provider_key: Loose[str | None] = None
    execution_mode: Loose[str | None] = None
    integration_status: Loose[str | None] = None
    expires_at: Loose[str | None] = None
    pricing: Pricing = Pricing()
    payment: PaymentOptions = PaymentOptions()

    @property
    def price(self) -> Decimal | None:
        """None when the seller names it only in the payment intent."""
        return self.pricing.per_order if self.payment.required else Decimal(0)

    @property
    def is_estimate(self) -> bool:
        """Whether there is a listed amount that the payment terms need not keep to."""
        listed = self.payment.required and self.pricing.amount is not None
        return listed and (self.pricing.mode != "fixed" or self.pricing.is_metered)

    @property
    def is_handoff(self) -> bool:
        return self.execution_mode == "external-handoff"


class Search(Wire):
    id: Id
    normalized_task: Loose[dict[str, Any]] = {}
    quotes: list[Any] = []  # read one by one, so that one seller's bad quote does not hide the others
