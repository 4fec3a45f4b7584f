"""The daily cap on opening token accounts for sellers.

Opening one costs us SOL, which the seller gets by closing it again. A cap on each transfer would let a
seller do that with every purchase, so the cap is on the wallet's last 24 hours.
"""

from decimal import Decimal
from typing import TypedDict

from pairwarden.errors import PairwardenError
from pairwarden.payments.solana.clusters import sol
from pairwarden.store import key_values
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text

_DAY_SECONDS = 86_400


class _Paid(TypedDict):
    at: float
    lamports: int


def check(tx: Transaction, payer: str, lamports: int, cap: Decimal, purchase_id: str | None = None) -> None:
    used = sum(paid["lamports"] for paid_for, paid in _recent(tx, payer).items() if paid_for != purchase_id)
    if sol(used + lamports) > cap:
        cost, limit, spent = amount_text(sol(lamports)), amount_text(cap), amount_text(sol(used))
        raise PairwardenError(
            "GAS_TOO_EXPENSIVE",
            f"The seller has no account for this token, and opening one costs {cost} SOL. The owner allows {limit} SOL "
            f"in 24 hours for that, and {spent} is used.",
            next_step="Choose another seller, or ask the owner to raise max_daily_rent under [chains.solana].",
            retry="later" if sol(lamports) <= cap else "after_owner",
            details={"chain": "solana", "limit": limit, "requested": cost, "used": spent},
        )


def take(tx: Transaction, payer: str, lamports: int, cap: Decimal, purchase_id: str) -> None:
    """Counted from the signing on, and once for a purchase that is signed again."""
    tx.lock(_name(payer))
    check(tx, payer, lamports, cap, purchase_id)
    key_values.put(tx, _name(payer), _recent(tx, payer) | {purchase_id: _Paid(at=tx.now, lamports=lamports)})


def _recent(tx: Transaction, payer: str) -> dict[str, _Paid]:
    stored: dict[str, _Paid] = key_values.get(tx, _name(payer)) or {}
    return {purchase_id: paid for purchase_id, paid in stored.items() if paid["at"] > tx.now - _DAY_SECONDS}


def _name(payer: str) -> str:
    return f"solana rent paid by {payer}"
