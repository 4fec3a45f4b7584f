"""The buyer's side of x402, versions 1 and 2: reading a 402, and wrapping a signed payload in its header.

The `x402` package's client is not used. It signs and sends in one step, keeps the signature only in memory, and lets
the seller choose how long it can be cashed. We must cap that time, store a payment before it leaves, and send the same
bytes again after a crash. The tests check what we send against that package's sellers and verifier.
"""

import base64
import json
import secrets
from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any

from pairwarden import redaction
from pairwarden.errors import PairwardenError
from pairwarden.http import Reply
from pairwarden.payments.method import PaymentHeader, PaymentMethod, SignedPayment
from pairwarden.payments.payment import Payment
from pairwarden.payments.terms import BASE_UNITS, Terms
from pairwarden.text import amount_text, parse_json

MAX_CHALLENGE_CHARS = 64 * 1024
MAX_ECHOED_DESCRIPTION_CHARS = 500  # Coinbase's facilitator refuses more

_PAYMENT_ID = "payment-identifier"


@dataclass(frozen=True)
class Offer:
    """One entry of a challenge's `accepts`, in the `exact` scheme."""

    challenge: dict[str, Any]
    entry: dict[str, Any]
    clock_lead: float | None = 0  # how far the seller's clock is ahead of ours; None if it did not say

    @property
    def version(self) -> int:
        return 1 if self.challenge.get("x402Version") == 1 else 2

    @property
    def network(self) -> str:
        return str(self.entry.get("network"))

    @property
    def extra(self) -> dict[str, Any]:
        return extra if isinstance(extra := self.entry.get("extra"), dict) else {}

    @property
    def flow(self) -> object:
        """With `upfront` the seller settles before it works, so a call that fails is paid for all the same."""
        return self.extra.get("paymentFlow") or "authorization"

    @property
    def timeout_seconds(self) -> int | None:
        return seconds if type(seconds := self.entry.get("maxTimeoutSeconds")) is int else None

    def base_units(self) -> int:
        if not BASE_UNITS.fullmatch(units := str(self.entry.get("amount", self.entry.get("maxAmountRequired")))):
            raise unsupported("have no whole, positive amount")
        return int(units)

    def header(self, payload: dict[str, Any]) -> str:
        payment = self._envelope() | {"payload": payload}
        try:
            # Escaped, CJK text takes twice the room, and Node refuses headers over 16 KiB.
            text = json.dumps(payment, separators=(",", ":"), ensure_ascii=False).encode()
        except UnicodeEncodeError:
            text = json.dumps(payment, separators=(",", ":")).encode()
        return base64.b64encode(text).decode()

    def _envelope(self) -> dict[str, Any]:
        if self.version == 1:
            return {"x402Version": 1, "scheme": "exact", "network": self.entry["network"]}
        echoed = {"resource": _shortened(self.challenge.get("resource")), "extensions": self._extensions()}
        return {"x402Version": 2, "accepted": self.entry, **{key: value for key, value in echoed.items() if value}}

    def _extensions(self) -> Any:
        """The id is part of the stored header, so every resend carries the same one."""
        extensions = self.challenge.get("extensions")
        if not isinstance(extensions, dict) or not isinstance(declared := extensions.get(_PAYMENT_ID), dict):
            return extensions
        info = declared["info"] if isinstance(declared.get("info"), dict) else {}
        return extensions | {_PAYMENT_ID: declared | {"info": info | {"id": f"pay_{secrets.token_hex(16)}"}}}


@dataclass(frozen=True)
class Authorization(SignedPayment):
    """A signed x402 payment. Whoever holds `header` can cash it."""

    what = "x402 payment"

    header: str = field(repr=False)
    version: int

    def __post_init__(self) -> None:
        redaction.remember(self.header)

    def present(self, payment: Payment | None = None) -> PaymentHeader:
        return PaymentHeader("X-PAYMENT" if self.version == 1 else "PAYMENT-SIGNATURE", self.header, self.payer)


class X402Method(PaymentMethod):
    _offer: Offer

    @property
    def is_upfront(self) -> bool:
        return self._offer.flow == "upfront"

    @abstractmethod
    async def sign(self, nonce: int | None = None) -> Authorization: ...


def decode(value: object) -> dict[str, Any] | None:
    """The object in a base64 header value. An object that is already decoded passes through."""
    if isinstance(value, str) and len(value) <= MAX_CHALLENGE_CHARS:
        try:
            value = parse_json(base64.urlsafe_b64decode(value + "=="))  # which reads both alphabets
        except ValueError:
            return None
    return value if isinstance(value, dict) else None


def challenge_in(reply: Reply) -> dict[str, Any] | None:
    """The terms in a 402. None if the 402 means something other than x402."""
    if reply.status != 402:
        return None
    challenge = decode(reply.headers.get("payment-required")) or decode(reply.json)
    return challenge if challenge and "accepts" in challenge else None


def settlement_in(reply: Reply) -> dict[str, Any]:
    return decode(reply.headers.get("payment-response") or reply.headers.get("x-payment-response")) or {}


def asks_for_mpp(www_authenticate: object) -> bool:
    """Whether that header's value has a challenge of the Machine Payments Protocol, which also answers 402."""
    return any(part.strip().lower().split(" ")[0] == "payment" for part in str(www_authenticate or "").split(","))


def mpp_unsupported() -> PairwardenError:
    return PairwardenError(
        "UNSUPPORTED_PAYMENT",
        "The seller wants to be paid by MPP (the Machine Payments Protocol), which is not supported. "
        "Nothing was signed.",
        next_step="Choose a seller that takes plain x402.",
        details={"protocol": "mpp"},
    )


def unsupported(problem: str) -> PairwardenError:
    message = f"The x402 terms {problem}. Nothing was signed."
    return PairwardenError("UNSUPPORTED_PAYMENT", message, next_step="Choose another seller.")


def lacks_funds(sellers_reason: object) -> bool:
    return any(word in str(sellers_reason) for word in ("insufficient_balance", "insufficient_funds"))


def unfunded(payment: PaymentHeader, terms: Terms) -> PairwardenError:
    """For a signed payment that the seller could not cash. It still can, once the wallet is funded."""
    needed = amount_text(terms.amount)
    return PairwardenError(
        "INSUFFICIENT_FUNDS",
        f"The seller says that the wallet lacks {needed} {terms.currency} on {terms.chain}.",
        next_step=f"Ask the owner to send {terms.currency} on {terms.chain} to {payment.payer}.",
        details={
            "address": payment.payer,
            "chain": terms.chain,
            "token": terms.currency,
            "token_address": terms.token_address,
            "needed": needed,
        },
    )


def _shortened(resource: object) -> object:
    if isinstance(resource, dict) and isinstance(description := resource.get("description"), str):
        return resource | {"description": description[:MAX_ECHOED_DESCRIPTION_CHARS]}
    return resource
