"""Seeded faults and crashes over AgentPMT's two ways to spend, judged by the service's own books."""

import random
from collections import Counter
from decimal import Decimal

import anyio
import pytest

from tests.support.calls import Buyer
from tests.support.connections import add_connections
from tests.support.waiting import together

DAILY, PACKS, PLANS = 12, 2, 10
FAULTS = [
    {"lose": True},
    {"status": 502, "body": "<h1>Bad gateway</h1>"},
    {"delay": 3},
    {"delay": 150},
    {"when": "before", "status": 429, "headers": {"Retry-After": "1"}},
]


@pytest.mark.parametrize("seed", range(8))
async def test_nothing_is_paid_twice_and_every_credit_is_counted_once(rig, seed):
    dice = random.Random(seed)
    add_connections(rig, "agentpmt")
    rig.configure(limits={"daily": str(DAILY)})
    rig.control.tune("agentpmt", report_charges=dice.random() < 0.5, repeat=dice.choice(["refuse", "replay"]))
    wishes = [("buy_credits", {"credits": 500}, f"pack {number}") for number in range(PACKS)]
    wishes += [("route-planner/plan", {"depot": str(number)}, f"plan {number}") for number in range(PLANS)]

    answers = {}

    async def wish_for(buyer, capability, arguments, key):
        await anyio.sleep(dice.uniform(0, 4))
        answers[key] = await buyer.any(capability, arguments, idempotency_key=key)

    async def life(seconds):
        """Two servers, which die together."""
        async with rig.serve() as first, rig.serve() as second:
            buyers = [Buyer(first, "agentpmt"), Buyer(second, "agentpmt")]
            with anyio.move_on_after(seconds):
                await together(*(wish_for(dice.choice(buyers), *wish) for wish in wishes))

    async with rig.serve() as model:
        rig.control.agentpmt_gift(await Buyer(model, "agentpmt").wallet(), 700)
    for _ in range(3):
        for _ in range(5):
            fault = {"when": dice.choice(["before", "after"])} | dice.choice(FAULTS)
            path = dice.choice(["/invoke", "/invoke", "/purchase", "/balance", "/session"])
            rig.control.add_fault("POST", path, skip=dice.randrange(3), **fault)
        if dice.random() < 0.3:
            rig.control.agentpmt_expire_sessions()
        await life(dice.uniform(1, 15))
    rig.control.clear_faults()
    await life(300)
    await life(300)
    async with rig.serve() as model:
        counted = sum(map(Decimal, await Buyer(model, "agentpmt").budget()))
        prepaid = Decimal((await model.ok("connect", connection="agentpmt"))["prepaid_credits"]) / 100

    runs = Counter(call["arguments"]["depot"] for call in rig.control.book("service_calls"))
    bought = sum(Decimal(payment["amount"]) for payment in rig.control.payments())
    assert runs and max(runs.values()) == 1
    assert len(rig.control.authorizations()) <= PACKS
    assert bought <= counted <= DAILY
    # Each counted dollar is still prepaid, bought one run of the tool, or belongs to a call reported as in doubt.
    doubted = [key for key, answer in answers.items() if answer.get("error", {}).get("charged") == "unknown"]
    assert 0 <= counted - prepaid - len(runs) <= sum(5 if key.startswith("pack") else 1 for key in doubted)
