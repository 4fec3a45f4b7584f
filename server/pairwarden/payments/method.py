"""The interface of a payment method. Each is one module, with a `PaymentMethod` and the `SignedPayment` that it makes.

A `PaymentMethod` is bound to terms that it has read and checked. What it signs is stored before it is sent, and
outlives the process.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import ClassVar, Self, TypeVar

import anyio

from pairwarden.budget.money import Token
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.payments.payment import MethodName, Payment
from pairwarden.payments.status import StatusCheck
from pairwarden.payments.terms import Terms
from pairwarden.store.transaction import Transaction
from pairwarden_signing import InvalidMessage, SignerUnavailable

T = TypeVar("T")


@dataclass(frozen=True)
class PaymentHeader:
    """A payment that travels with its request. Whoever holds `value` can cash it."""

    name: str
    value: str = field(repr=False)
    payer: str


@dataclass(frozen=True)
class TransferProof:
    """What shows a seller that it has been paid."""

    transaction: str
    payer: str | None
    base_units: int | None = None


@dataclass(frozen=True)
class SignedPayment(ABC):
    """Its fields are stored as JSON, sealed."""

    method: ClassVar[MethodName]
    what: ClassVar[str]  # for the audit log

    payer: str

    def describe(self, payment: Payment) -> Payment:
        """The record, with what it keeps of this in the clear."""
        return replace(payment, payer=self.payer)

    def reserve(self, tx: Transaction, subject: str) -> None:  # noqa: B027 - most payments reserve nothing
        """Takes whatever else must be counted once, in the transaction that stores it."""

    @abstractmethod
    def present(self, payment: Payment) -> PaymentHeader | TransferProof:
        """What the seller is given."""

    @abstractmethod
    def has_node(self, context: AgentContext) -> bool: ...

    @abstractmethod
    async def check(self, context: AgentContext, payment: Payment) -> StatusCheck:
        """The chain's word, where `has_node`. Raises if the node gives none."""


@dataclass(frozen=True)
class SignedTransfer(SignedPayment):
    """A payment that we send to the chain ourselves."""

    what = "token transfer"

    @abstractmethod
    async def broadcast(self, context: AgentContext) -> None:
        """One request, safe to repeat. Raises unless the node has the bytes, or has had them."""

    async def sign_cancellation(self, context: AgentContext) -> Self | None:
        """A transaction that moves nothing and outbids this one for its nonce.

        None if this one soon expires by itself, or is a cancellation that still bids enough.
        """
        return None


class PaymentMethod(ABC):
    """Making one reads the terms, and raises for those that differ from the quote or cannot be signed."""

    name: ClassVar[MethodName]

    def __init__(self, context: AgentContext, terms: Terms) -> None:
        self.context = context
        self.terms = terms

    @property
    def has_node(self) -> bool:
        return False

    @property
    def is_doubtful(self) -> bool:
        """It can be signed, and there is reason to think that the seller will refuse the signature."""
        return False

    async def funds(self) -> Decimal | None:
        """What the wallet holds of the token, or None if no node says."""
        return None

    @abstractmethod
    async def preflight(self) -> None:
        """Raises whatever would stop the payment now: no node, too little money, a fee above the cap."""

    async def account(self) -> str | None:
        """The chain and wallet, if the payment takes one of its nonces."""
        return None

    async def next_nonce(self) -> int:
        """By the node's count, for a method that has an `account`."""
        raise NotImplementedError

    @abstractmethod
    async def sign(self, nonce: int | None) -> SignedPayment | None:
        """In memory. None: a person pays."""


class TransferMethod(PaymentMethod):
    token: Token

    @abstractmethod
    async def most_fee(self) -> Decimal:
        """In the chain's own coin. Raises whatever `preflight` does."""

    @abstractmethod
    async def pays_a_contract(self) -> bool:
        """A plain transfer to a contract may be lost for good."""


async def signed(what: str, sign: Callable[[], T], *, slow: bool) -> T:
    try:
        return await anyio.to_thread.run_sync(sign, abandon_on_cancel=True) if slow else sign()
    except InvalidMessage as error:
        raise PairwardenError("CHALLENGE_REFUSED", f"The {what} was not signed: {error}.") from None
    except SignerUnavailable as error:
        raise PairwardenError("KEYS_LOCKED", f"The {what} was not signed: {error}.") from None
