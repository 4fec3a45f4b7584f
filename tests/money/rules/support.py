"""Purchases made by hand, and transactions at a chosen time."""

from dataclasses import replace
from decimal import Decimal

import pytest

from pairwarden.errors import PairwardenError
from pairwarden.purchases.intent import Intent
from pairwarden.purchases.purchase import Details, Purchase

NOW = 2_000_000_000
DAY = 24 * 3600


class Bare(Details, kind="bare"):
    pass


def intent(**changes):
    return Intent(kind="bare", seller_id="shop", operation="buy", input={}).changed(**changes)


def purchase(stage, asked=None, **changes):
    made = Purchase("buy_1", "default", asked or intent(), Bare(), NOW, NOW, NOW, stage, amount=Decimal(1))
    return replace(made, **changes)


def problem(code, retry="after_change", details=None):
    words = {"message": "It failed.", "next_step": "Try another."}
    return {"code": code, **words, "retry": retry, "charged": "no", "details": details or {}}


async def at(context, now, work):
    def then(tx):
        tx.now = now
        return work(tx)

    return await context.store.write(then, durable=False)


async def refusal(awaitable):
    with pytest.raises(PairwardenError) as caught:
        await awaitable
    return caught.value
