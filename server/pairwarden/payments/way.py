"""One interface for every way to pay: can I pay this, sign, and what became of it.

A `Way` is bound to one seller's checked terms. Its `Payment` is stored before it is sent, and outlives the process.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, nullcontext
from dataclasses import dataclass
from decimal import Decimal
from enum import Enum
from typing import ClassVar, Generic, TypeVar

import anyio

from pairwarden.budget.money import Token
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.payments.terms import Terms
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text
from pairwarden_signing import InvalidMessage, SignerUnavailable

T = TypeVar("T")


class Fate(Enum):
    USED = "the money moved"
    FAILED = "it reached the chain, and moved nothing"
    LAPSED = "it was never used, and never can be"
    OPEN = "it is unused, and can still be used"
    UNSENT = "it is unused, and the node has never seen it"
    UNKNOWN = "the node cannot say now"
    UNTRACEABLE = "no node is set for its chain"

    @property
    def is_unused(self) -> bool:
        return self in (Fate.FAILED, Fate.LAPSED)

    @property
    def is_final(self) -> bool:
        return self is Fate.USED or self.is_unused


@dataclass(frozen=True)
class Finding:
    fate: Fate
    transaction: str | None = None
    why_unknown: str | None = None


@dataclass(frozen=True)
class Payment(ABC):
    """Its fields are stored as JSON, sealed."""

    stored_as: ClassVar[str]  # its key in `rails.PAYMENT_TYPES`
    what: ClassVar[str]  # for the audit log
    trusts_seller: ClassVar[bool] = True  # a seller's success is reason enough to count it as paid
    is_short_lived: ClassVar[bool] = False  # so it is signed again when it has provably lapsed while the caller waits

    payer: str

    @property
    def expires_at(self) -> float | None:
        """By our clock, the time past which it cannot be used."""
        return None

    @abstractmethod
    async def fate(self, context: AgentContext, hint: str | None = None) -> Finding:
        """The chain's word. It never raises. `hint` is the transaction that the seller named."""

    async def final_fate(self, context: AgentContext, hint: str | None = None) -> Finding:
        """As `fate`, after waiting for a final answer if one is due within a minute."""
        return await self.fate(context, hint)

    def reserve(self, tx: Transaction, holder: str) -> None:  # noqa: B027 - most payments reserve nothing
        """Takes whatever must be unique to it, in the transaction that stores it."""


@dataclass(frozen=True)
class Transfer(Payment):
    """A payment that we send to the chain ourselves."""

    @abstractmethod
    async def land(self, context: AgentContext, *, may_send: bool) -> Finding:
        """Sends the stored bytes unless the chain has them, and waits for a final fate. Raises if none comes."""

    @abstractmethod
    def proof(self) -> dict[str, object]:
        """The fields of the market's payment proof that only this transfer knows."""


P = TypeVar("P", bound=Payment | None, covariant=True)


class Way(ABC, Generic[P]):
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
    async def check(self) -> None:
        """Raises whatever would stop the payment now: no node, too little money, a fee above the cap."""

    def turn(self) -> AbstractAsyncContextManager[object]:
        """Held from signing until the payment is stored."""
        return nullcontext()

    @abstractmethod
    async def sign(self, holder: str) -> P:
        """In memory. The caller stores the payment, with its audit entry, before it goes anywhere. None: by hand."""


class TransferWay(Way[Transfer]):
    token: Token


async def signed(what: str, sign: Callable[[], T], *, slow: bool) -> T:
    try:
        return await anyio.to_thread.run_sync(sign, abandon_on_cancel=True) if slow else sign()
    except InvalidMessage as error:
        raise PairwardenError("CHALLENGE_REFUSED", f"The {what} was not signed: {error}.") from None
    except SignerUnavailable as error:
        raise PairwardenError("KEYS_LOCKED", f"The {what} was not signed: {error}.") from None


def too_little(
    chain: str, payer: str, currency: str, needed: Decimal, balance: Decimal, token_address: str | None = None
) -> PairwardenError:
    return PairwardenError(
        "INSUFFICIENT_FUNDS",
        f"This needs {amount_text(needed)} {currency} on {chain}, and the wallet has {amount_text(balance)}.",
        next_step=f"Ask the owner to send {currency} on {chain} to {payer}, then make the same call again.",
        details={
            "address": payer,
            "chain": chain,
            "token": currency,
            "token_address": token_address,
            "needed": amount_text(needed),
            "balance": amount_text(balance),
        },
    )


def not_sent_unasked(transaction: str) -> PairwardenError:
    return PairwardenError(
        "OUTCOME_UNKNOWN",
        "A transfer is signed and not on the chain. It was asked for too long ago to be sent unasked.",
        next_step="Repeat the same call to send it, or ask the owner to end it with `pairwarden orders resolve`.",
        retry="after_owner",
        charged="unknown",
        details={"transaction_hash": transaction},
    )
