"""Purchases made by hand, and transactions at a chosen time."""

from dataclasses import replace
from decimal import Decimal

import pytest
from pydantic.dataclasses import dataclass

from pairwarden.errors import Failure, PairwardenError
from pairwarden.payments import records as payment_records
from pairwarden.payments.payment import MethodName, Payment, Purpose
from pairwarden.payments.status import PaymentStatus
from pairwarden.payments.terms import Terms
from pairwarden.purchases import records
from pairwarden.purchases.intent import Intent
from pairwarden.purchases.machine import Stage
from pairwarden.purchases.purchase import Details, Purchase

NOW = 2_000_000_000
DAY = 24 * 3600


@dataclass(frozen=True)
class Bare(Details, kind="bare"):
    pass


def intent(**changes):
    return replace(Intent(kind="bare", seller_id="shop", operation="buy", input={}), **changes)


def payment(status, method=MethodName.EVM_X402, **changes):
    about = (Purpose.PURCHASE, "buy_1", 1, method, Terms(amount=1, chain="base-sepolia"), PaymentStatus(status), NOW)
    taken = Decimal(1) if status in ("settled", "refunded") else None
    return replace(Payment("pay_1", "default", *about, amount_taken=taken), **changes)


def purchase(stage, asked=None, paid=None, **changes):
    """`paid` is its payment, or the status of one."""
    payments = () if paid is None else (payment(paid) if isinstance(paid, str) else paid,)
    amount = Decimal(0) if stage is Stage.COMMITTED and not payments else Decimal(1)
    made = Purchase(
        "buy_1", "default", asked or intent(), Bare(), NOW, NOW, NOW, stage, amount=amount, payments=payments
    )
    return replace(made, **changes)


def problem(code, retry="after_change", details=None):
    return Failure(code, "It failed.", "Try another.", retry, details or {})


def add(tx, made):
    for each in made.payments:
        payment_records.add(tx, each)
    return records.add(tx, made)


def is_awaited(context):
    """Whether a call with no key would find buy_1."""
    return at(context, NOW, lambda tx: bool(records.earlier(tx, "default", intent(), with_latest=False).uncollected))


async def at(context, now, work):
    def then(tx):
        tx.now = now
        return work(tx)

    return await context.store.write(then, durable=False)


async def refusal(awaitable):
    with pytest.raises(PairwardenError) as caught:
        await awaitable
    return caught.value
