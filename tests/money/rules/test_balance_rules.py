"""When the wallet's balance is remembered, and when the node is asked again."""

from dataclasses import replace
from decimal import Decimal
from types import SimpleNamespace

import anyio
import pytest

from pairwarden.budget.money import find_token
from pairwarden.errors import PairwardenError
from pairwarden.payments.evm import balances
from pairwarden.payments.evm.node import Chain
from tests.money.rules.support import NOW, refusal


@pytest.fixture
async def node(rig, context, monkeypatch):
    """It has 5 dollars, and takes a second to say so."""
    rig.add_chain()
    node = SimpleNamespace(asked=0, errors=[], token=find_token(context.settings, "base-sepolia", None, "USDC"))

    async def balance(*_):
        node.asked += 1
        await anyio.sleep(1)
        if node.errors:
            raise node.errors.pop()
        return Decimal(5)

    monkeypatch.setattr(Chain, "balance", balance)
    return node


def later(context, seconds):
    return replace(context, clock=lambda: NOW + seconds)


@pytest.mark.parametrize(("age", "asked"), [(0, 1), (5, 1), (6, 2), (-1, 2)])
async def test_an_answer_serves_for_five_seconds_and_not_once_the_clock_has_gone_back(context, node, age, asked):
    for seconds in (0, age):
        await balances.require(later(context, seconds), node.token, Decimal(5))
    assert node.asked == asked


async def test_what_was_signed_for_is_taken_off_and_nobody_is_refused_on_that_alone(context, node):
    context = later(context, 0)
    balances.deduct(context, node.token, Decimal(1))
    assert await balances.current(context, node.token) == 5
    balances.deduct(context, node.token, Decimal(2))
    assert await balances.current(context, node.token) == 3

    await balances.require(context, node.token, Decimal(4))
    error = await refusal(balances.require(context, node.token, Decimal(6)))
    assert (node.asked, error.code, error.details["balance"]) == (3, "INSUFFICIENT_FUNDS", "5")


@pytest.mark.parametrize(("age", "signed_for", "waits"), [(600, 0, False), (601, 0, True), (0, 1, True)])
async def test_an_order_waits_for_the_node_only_if_the_last_answer_leaves_a_doubt(
    context, node, age, signed_for, waits
):
    await balances.require_likely(later(context, 0), node.token, Decimal(5))
    balances.deduct(context, node.token, Decimal(signed_for))
    began = anyio.current_time()
    await balances.require_likely(later(context, age), node.token, Decimal(5))
    assert (anyio.current_time() - began >= 1) == waits
    await anyio.sleep(2)
    assert node.asked == 2


@pytest.mark.parametrize(("errors", "asked"), [([], 1), ([PairwardenError("NOT_CONFIGURED")], 2)])
async def test_callers_at_the_same_time_share_an_answer_and_never_an_error(context, node, errors, asked):
    node.errors = list(errors)
    balances.read_ahead(context)
    await anyio.sleep(0.5)
    assert (await balances.current(context, node.token), node.asked) == (5, asked)


async def test_reading_ahead_for_one_token_leaves_the_others_unasked(context, node):
    balances.read_ahead(context, other := replace(node.token, symbol="USDT", address="0x" + "11" * 20))
    await anyio.sleep(2)
    assert (await balances.current(context, other), node.asked) == (5, 1)
