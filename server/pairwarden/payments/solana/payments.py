"""Solana payments as they are stored with a purchase."""

from dataclasses import dataclass
from decimal import Decimal

import anyio

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.payments.solana import rent
from pairwarden.payments.solana.availability import obstacle
from pairwarden.payments.solana.broadcast import land
from pairwarden.payments.solana.outcome import Outcome, outcome_of
from pairwarden.payments.solana.signed import Signed
from pairwarden.payments.way import Fate, Finding, Payment, Transfer
from pairwarden.payments.x402 import Authorization
from pairwarden.store.transaction import Transaction

# A blockhash lasts 150 blocks: about 30 seconds, and 90 on a slow day. Only block heights prove that it is over.
LONGEST_LIFE_SECONDS = 180
FINAL_FATE_SECONDS = 100
_POLL_SECONDS = 3

_FATES = {"paid": Fate.USED, "failed": Fate.FAILED, "expired": Fate.LAPSED, "open": Fate.OPEN, "unknown": Fate.UNKNOWN}


@dataclass(frozen=True)
class SolanaPayment(Signed, Payment):
    trusts_seller = False  # x402's own facilitator reports a transaction that landed and failed as settled
    is_short_lived = True

    signed_at: float

    @property
    def expires_at(self) -> float:
        return self.signed_at + LONGEST_LIFE_SECONDS

    async def fate(self, context: AgentContext, hint: str | None = None) -> Finding:
        if obstacle(context.settings):
            return Finding(Fate.UNTRACEABLE, self.transaction_id)
        return _finding(await outcome_of(context, self, hint))

    async def final_fate(self, context: AgentContext, hint: str | None = None) -> Finding:
        deadline = anyio.current_time() + min(FINAL_FATE_SECONDS, self.expires_at - context.clock())
        while True:
            found = await self.fate(context, hint)
            if found.fate is not Fate.OPEN or anyio.current_time() >= deadline:
                return found
            await anyio.sleep(_POLL_SECONDS)


@dataclass(frozen=True)
class SolanaAuthorization(SolanaPayment, Authorization):
    stored_as = "solana x402"

    def __post_init__(self) -> None:
        Signed.__post_init__(self)
        Authorization.__post_init__(self)


@dataclass(frozen=True)
class SignedSolanaTransfer(SolanaPayment, Transfer):
    stored_as = "solana transfer"
    what = "token transfer"

    rent_lamports: int
    daily_rent_cap: str

    def reserve(self, tx: Transaction, holder: str) -> None:
        if self.rent_lamports:
            rent.take(tx, self.payer, self.rent_lamports, Decimal(self.daily_rent_cap), holder)

    def proof(self) -> dict[str, object]:
        return {"payerAddress": self.payer, "transactionSignature": self.transaction_id}

    async def land(self, context: AgentContext, *, may_send: bool) -> Finding:
        outcome = await land(context, self) if may_send else await outcome_of(context, self)
        if not (found := _finding(outcome)).fate.is_final:
            raise PairwardenError(
                "OUTCOME_UNKNOWN",
                f"The node cannot say yet whether the transfer on {self.chain} went through.",
                details={"transaction_hash": self.transaction_id, "service_message": outcome.why_unknown},
            )
        return found


PAYMENT_TYPES: dict[str, type[Payment]] = {kind.stored_as: kind for kind in (SolanaAuthorization, SignedSolanaTransfer)}


def _finding(outcome: Outcome) -> Finding:
    return Finding(_FATES[outcome.state], outcome.transaction_id, outcome.why_unknown)
