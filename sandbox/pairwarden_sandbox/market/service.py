"""What a service is: its operations with their contracts, its price and its rails."""

import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import lru_cache
from typing import Any

from eth_utils.address import to_checksum_address

from pairwarden_sandbox.market.call import Call
from pairwarden_sandbox.store import Json

LISTED_AT = "2026-01-01T00:00:00.000Z"
_JSON_TYPES = {
    "string": (str,),
    "number": (int, float),
    "boolean": (bool,),
    "object": (dict,),
    "array": (list,),
}


class ProviderError(Exception):
    """The provider ran and failed. The market reports that inside an HTTP 200."""

    def __init__(self, code: str, message: str, result: Json | None = None) -> None:
        super().__init__(message)
        self.code = code
        self.result = result


def field(key: str, kind: str, description: str, *, required: bool = True, **rules: object) -> Json:
    """A field of a contract. Its rules: `enum`, `fixedValue`, `minimum`, `maximum`, `integer`, `pattern`."""
    return {"key": key, "type": kind, "description": description, "required": required, **rules}


@dataclass(frozen=True)
class Operation:
    """`run` is given the call, the machine's id and an input that fits `inputs`."""

    name: str
    summary: str
    inputs: list[Json]
    outputs: dict[str, str]
    example: Json
    run: Callable[[Call, str, Json], Json]
    by_order: bool = True
    by_read: bool = False
    notes: tuple[str, ...] = ()
    listed_inputs: list[Json] | None = None  # what a stale contract lists in place of `inputs`

    def contract(self) -> Json:
        return {
            "operation": self.name,
            "summary": self.summary,
            "inputFields": self.listed_inputs or self.inputs,
            "outputFields": [{"key": key, "type": kind, "description": ""} for key, kind in self.outputs.items()],
            "exampleInput": self.example,
            **({"notes": self.notes} if self.notes else {}),
        }

    def fault_in(self, given: Json) -> str | None:
        for spec in self.inputs:
            if spec["key"] not in given:
                if spec["required"]:
                    return f"input.{spec['key']} is required."
            elif not _fits(given[spec["key"]], spec):
                return f"input.{spec['key']} is not valid: {spec['description']}"
        return None


def _fits(value: Any, spec: Json) -> bool:
    if type(value) not in _JSON_TYPES[spec["type"]] or value not in spec.get("enum", [value]):
        return False
    if value != spec.get("fixedValue", value):
        return False
    if spec["type"] == "number":
        return bool(spec["minimum"] <= value <= spec["maximum"] and not (spec.get("integer") and value % 1))
    return "pattern" not in spec or re.fullmatch(spec["pattern"], value) is not None


@dataclass(frozen=True)
class Service:
    id: str
    name: str
    description: str
    service_type: str
    skill_key: str
    provider_key: str
    operations: tuple[Operation, ...]
    price: str = "0"
    currency: str = "USDC"
    rails: tuple[str, ...] = ("x402",)
    chain: str | None = None
    quote_required: bool = False
    capabilities: tuple[str, ...] = ()
    region: str = "global"
    credential: str | None = None
    handoff: Json | None = None
    mode: str = "fixed"
    rate: str | None = None
    asks: Callable[[Json], Decimal] | None = None  # the price of an input, where it is not the listed `price`
    networks: tuple[str, ...] = ("base",)  # its x402 offers, in order: base, solana
    token_as_contract: bool = False  # its `payment.token` is an address, and no currency is named
    says_not_required: bool = False  # its `payment.required` is false, though it must be paid
    needs_setup: bool = False
    private: bool = False  # listed only to a request with a pairing token, and never found by a search
    rank: int = 0  # a search puts lower ranks first
    # Only tests set these, to make a seller say something else.
    result: Any = None
    result_bytes: int = 0
    failure: str | None = None
    listing: Json | None = None

    def but(self, **changes: Any) -> "Service":
        return replace(self, **changes)

    @property
    def free(self) -> bool:
        return not Decimal(self.price) and not self.quote_required

    @property
    def listed_price(self) -> Decimal:
        """What the market checks an order against, before the seller has named its terms."""
        return Decimal(0 if self.quote_required or self.rate == "per_1m_tokens" else self.price)

    def price_of(self, given: Json) -> Decimal:
        return self.asks(given) if self.asks else Decimal(self.price)

    def pricing(self) -> Json:
        if self.quote_required:
            return {"mode": "quote-required"}
        currency = {} if self.token_as_contract else {"currency": self.currency}
        return {
            "mode": self.mode,
            "amount": float(self.price),
            **currency,
            **({"rate": self.rate} if self.rate else {}),
        }

    @property
    def is_device(self) -> bool:
        return self.provider_key == "onem2m"

    @property
    def payee(self) -> str:
        return play_address(self.provider_key)

    @property
    def execution_mode(self) -> str:
        return "external-handoff" if self.handoff else "native"

    def operation(self, name: str | None) -> Operation | None:
        """The named operation, or else the first."""
        return next((each for each in self.operations if name in (None, each.name)), None)

    def summary(self) -> Json:
        """The fields that quotes and orders repeat."""
        restricted = "partner-required" if self.handoff else "credentials-required" if self.credential else None
        return {
            "serviceId": self.id,
            "skillKey": self.skill_key,
            "providerKey": self.provider_key,
            "executionMode": self.execution_mode,
            "integrationStatus": restricted or ("setup-required" if self.needs_setup else "native"),
            **({"handoff": self.handoff} if self.handoff else {}),
        }

    def wire(self) -> Json:
        summary = self.summary()
        return {
            "id": summary.pop("serviceId"),
            **summary,
            "providerId": f"prov_{self.provider_key}",
            "providerLabel": self.provider_key.replace("-", " ").title(),
            **({"companyName": self.skill_key.partition(".")[2].title()} if self.rank else {}),
            "serviceType": self.service_type,
            "name": self.name,
            "description": self.description,
            "authType": "api-key" if self.credential else "none" if self.free else "wallet",
            "accessMode": "partner-approved" if self.handoff else "credentialed" if self.credential else "public",
            "distribution": "peaq-native",
            "maturity": "production",
            "kind": "runtime",
            "region": self.region,
            "freshnessSeconds": 60,
            "requiresHumanEnablement": self.handoff is not None,
            "operations": [each.name for each in self.operations],
            "operationContracts": [each.contract() for each in self.operations],
            "capabilities": self.capabilities,
            "metadata": {},
            "updatedAt": LISTED_AT,
            **(self.listing or {}),
        }


@lru_cache(maxsize=256)
def play_address(name: str) -> str:
    """An address that nobody has the key of, the same in every sandbox."""
    return to_checksum_address(hashlib.sha256(f"sandbox payee {name}".encode()).digest()[:20])
