"""`overall_daily` under agents that do not wait for each other."""

import random
from decimal import Decimal
from functools import partial

import anyio
import pytest

from pairwarden.budget import ledger, overall, rules
from pairwarden.budget.allowance import Allowance
from pairwarden.budget.limits import Limit
from pairwarden.budget.policy import policy_of
from pairwarden.errors import PairwardenError
from tests.support.fleet import add_agent

AGENTS = [f"van-{number}" for number in range(12)]


@pytest.fixture
async def stores(two):
    for name in AGENTS:
        await add_agent(two[0].store, name)
    return [runtime.store for runtime in two]


def hold(agent, purchase, amount, daily, tx):
    limits = [
        Limit(policy_of(Decimal(1), None), ledger.agent_scope(agent), "owner"),
        Limit(policy_of(None, daily), ledger.OVERALL, "operator"),
    ]
    try:
        rules.check_price(Allowance(tx, limits), amount, "USD")
    except PairwardenError:
        return False
    ledger.hold(tx, purchase, [limit.scope for limit in limits], amount, is_checked=True)
    overall.keep_within(tx, limits, amount)
    return True


def used(tx):
    usage = ledger.usage(tx, ledger.OVERALL)
    return usage.spent + usage.held


async def test_agents_that_race_fill_it_exactly(stores):
    async def buy(store, agent):
        for number in range(6):
            purchase = f"{agent}-{number}"
            await store.write(partial(hold, agent, purchase, Decimal("0.25"), Decimal(10)), agent=agent)
            await store.write(partial(ledger.spend, purchase_id=purchase), agent=agent)

    async with anyio.create_task_group() as tasks:
        for number, agent in enumerate(AGENTS):
            tasks.start_soon(buy, stores[number % 2], agent)

    assert await stores[0].read(used) == 10


async def test_the_bound_never_changes_a_decision(database, stores):
    """Whatever is released, spent or aged out meanwhile, and also if the limit was unset for a while."""
    chance, store, daily, decisions = random.Random(7), stores[0], Decimal(6), set()
    for number in range(150):
        agent, amount = chance.choice(AGENTS), Decimal(chance.randint(1, 10)) / 10
        daily = chance.choice([Decimal(4), Decimal(6), Decimal(6), None]) if chance.random() < 0.2 else daily
        fits = daily is None or await store.read(used) + amount <= daily

        assert await store.write(partial(hold, agent, str(number), amount, daily), durable=False, agent=agent) == fits

        decisions.add(fits)
        if chance.random() < 0.1:  # money that is gone already is held past any limit
            past = {"purchase_id": f"past-{number}", "scopes": [ledger.agent_scope(agent)], "amount": Decimal("0.2")}
            await store.write(partial(ledger.hold, **past), durable=False, agent=agent)
        ending = chance.choice([ledger.release, ledger.spend])
        await store.write(partial(ending, purchase_id=str(number)), durable=False, agent=agent)
        database.ahead += chance.choices([0, 100, ledger.DAY], [40, 2, 1])[0]
    assert decisions == {True, False}
