"""Services, their contracts, and quotes."""

# ruff: noqa: RUF012 - pydantic copies a default

from decimal import Decimal
from typing import Annotated, Any

from pairwarden.market.wire.base import LENIENT, Id, Wire
from pairwarden.market.wire.pricing import PaymentOptions, Pricing

DEVICE_SERVICE_TYPE = "device.control"
DEVICE_READS = ("get-", "read", "list-")
SUBSCRIBE = "subscribe-events"
COMMAND_ID = "commandId"


class InputField(Wire):
    key: str
    type: str = ""
    description: str | None = None
    required: bool = False
    enum: Annotated[list[Any] | None, LENIENT] = None
    fixed_value: Any = None
    minimum: Annotated[int | float | None, LENIENT] = None
    maximum: Annotated[int | float | None, LENIENT] = None
    integer: Annotated[bool | None, LENIENT] = None
    pattern: Annotated[str | None, LENIENT] = None
    default: Any = None
    example: Any = None
    fields: Annotated[list["InputField"] | None, LENIENT] = None


class Contract(Wire):
    operation: str
    summary: str | None = None
    notes: Any = None
    input_fields: list[InputField] = []
    output_fields: list[Any] = []
    example_input: Any = None


class Handoff(Wire):
    label: str | None = None
    url: str | None = None
    notes: Any = None


class Service(Wire):
    id: Id
    skill_key: Id
    service_type: Id
    name: str = ""
    description: str = ""
    provider_key: str | None = None
    provider_label: str | None = None
    company_name: Annotated[str | None, LENIENT] = None
    execution_mode: str | None = None
    integration_status: str | None = None
    region: str | None = None
    operations: list[str] = []
    capabilities: list[str] = []
    operation_contracts: list[Contract] = []
    handoff: Handoff | None = None
    pricing: Annotated[Pricing | None, LENIENT] = None
    payment: Annotated[PaymentOptions | None, LENIENT] = None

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
    provider_key: str | None = None
    execution_mode: str | None = None
    integration_status: str | None = None
    expires_at: str | None = None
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
    normalized_task: dict[str, Any] = {}
    quotes: list[Any] = []  # read one by one, so that one seller's bad quote does not hide the others
