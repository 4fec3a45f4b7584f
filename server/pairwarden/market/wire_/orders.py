"""The orchestrator's replies. Only what we use is declared, and new fields and enum values pass."""

from decimal import Decimal
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints, model_validator
from pydantic.alias_generators import to_camel

from pairwarden.budget.policy import AMOUNTS, Policy

DEVICE_SERVICE_TYPE = "device.control"
DEVICE_READS = ("get-", "read", "list-")  # any other operation of a device is taken to act on it


def _printable(text: str) -> str:
    if not text.isprintable():
        raise ValueError("has a control character")
    return text


# No counted patterns here: each would be compiled once per field, which costs megabytes.
Id = Annotated[str, StringConstraints(min_length=1, max_length=200), AfterValidator(_printable)]
Token = Annotated[str, StringConstraints(max_length=32_000, pattern=r"^[!-~]+$")]
Amount = Annotated[Decimal, Field(ge=0, le=10**15, decimal_places=36)]


class Wire(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, populate_by_name=True, frozen=True, hide_input_in_errors=True)

    @model_validator(mode="before")
    @classmethod
    def _null_is_absent(cls, fields: Any) -> Any:
        return (
            {key: value for key, value in fields.items() if value is not None} if isinstance(fields, dict) else fields
        )


def _policy_from_wire(fields: Any) -> Any:
    return {name: fields.get(to_camel(name)) for name in Policy.model_fields} if isinstance(fields, dict) else fields


def policy_to_wire(policy: Policy) -> dict[str, Any]:
    return {to_camel(name): number(value) if name in AMOUNTS else value for name, value in policy}


def number(amount: Decimal | None) -> int | float | None:
    """The market wants JSON numbers. This is the only place where an amount becomes a float."""
    if amount is None:
        return None
    return int(amount) if amount == amount.to_integral_value() else float(amount)


class Machine(Wire):
    id: Id
    display_name: str = ""
    status: str = ""


class Challenge(Wire):
    challenge_id: Id
    machine_id: str
    agent_address: str
    agent_did: str | None = None
    message: str
    expires_at: str | None = None
    verification_method: str = "eip191"


class Pairing(Wire):
    id: Id
    status: str
    agent_address: str
    agent_provider: str
    agent_role: str
    agent_did: str | None = None
    delegation_policy: Annotated[Policy, BeforeValidator(_policy_from_wire)] = Policy()
    pairing_token: Token | None = Field(None, repr=False)


class InputField(Wire):
    key: str
    type: str = ""
    description: str | None = None
    required: bool = False


class Contract(Wire):
    operation: str
    summary: str | None = None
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
    provider_label: str | None = None
    execution_mode: str | None = None
    integration_status: str | None = None
    region: str | None = None
    operations: list[str] = []
    capabilities: list[str] = []
    operation_contracts: list[Contract] = []
    handoff: Handoff | None = None

    def contract(self, operation: str) -> Contract | None:
        return next((found for found in self.operation_contracts if found.operation == operation), None)


def acts_on_device(service_type: str, operation: str) -> bool:
    return service_type == DEVICE_SERVICE_TYPE and not operation.startswith(DEVICE_READS)


class Pricing(Wire):
    mode: str = "fixed"
    amount: Amount | None = None
    currency: str | None = None


class Destination(Wire):
    chain: str | None = None
    token: str | None = None
    token_address: str | None = None
    token_mint: str | None = None
    payee_address: str | None = None
    external_url: str | None = None

    @property
    def contract(self) -> str | None:
        return self.token_address or self.token_mint


class PaymentOptions(Destination):
    default_rail: str = "not-required"
    required: bool = False
    supported_rails: list[str] = []

    @property
    def rail(self) -> str:
        """The one to ask for. The official client prefers this transfer rail too."""
        both = self.default_rail == "wallet" and "wdk-usdt-transfer" in self.supported_rails
        return "wdk-usdt-transfer" if both else self.default_rail


class Quote(Wire):
    id: Id
    service_id: Id
    skill_key: Id
    operation: Id
    execution_mode: str | None = None
    integration_status: str | None = None
    expires_at: str | None = None
    pricing: Pricing = Pricing()
    payment: PaymentOptions = PaymentOptions()

    @property
    def price(self) -> Decimal | None:
        """None when the seller names it only in the payment intent."""
        return self.pricing.amount if self.payment.required else Decimal(0)


class Search(Wire):
    id: Id
    normalized_task: dict[str, Any] = {}
    quotes: list[Any] = []  # read one by one, so that one seller's bad quote does not hide the others


class Order(Wire):
    id: Id
    machine_id: Id
    agent_pairing_id: str
    service_id: Id
    operation: str = ""
    status: Id
    payment: PaymentOptions = PaymentOptions()
    input: Any = None
    quote_id: str | None = None
    handoff: Handoff | None = None
    error_message: str | None = None
    created_at: str | None = None


class Rail(Destination):
    type: Id
    escrow_address: str | None = None
    metadata: dict[str, Any] = {}


class Payment(Wire):
    status: Id
    rail: Rail
    amount: Amount | None = None
    currency: str | None = None
    notes: Any = None

    @property
    def accepted(self) -> bool:
        """Whether the market has taken our proof of payment."""
        return self.status in ("held", "release_pending", "released", "frozen")


class Outcome(Wire):
    status: str = ""
    result: Any = None
    error_code: str | None = None
    error_message: str | None = None


class Execution(Wire):
    outcome: Outcome | None = None
    handoff: Handoff | None = None


class Executed(Wire):
    execution: Execution


class OrderReading(Wire):
    item: Order
    execution: Execution | None = None  # only device orders keep theirs


class PaymentReading(Wire):
    item: Payment | None = None


class Closed(Wire):
    """The reply to a confirmation or a dispute."""

    order: Order
    payment: Payment | None = None


class Page(Wire):
    items: list[Any]
    next_cursor: str | None = None
