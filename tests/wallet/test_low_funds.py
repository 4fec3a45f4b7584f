"""The owner is told once when a budget or the wallet runs low."""

import anyio
import pytest

from pairwarden.notifications import desktop
from pairwarden.wallet.low_funds import NODE_PAUSE_SECONDS
from tests.support.owner import wallet_of


@pytest.fixture
def told(rig, monkeypatch):
    """Gives what has appeared on the desktop since it was last asked."""
    shown = []

    async def show(title, body, link):
        shown.append(f"{title}: {body}")

    async def news():
        await anyio.sleep(NODE_PAUSE_SECONDS + 20)
        return [shown.pop(0) for _ in range(len(shown))]

    monkeypatch.setattr(desktop, "show", show)
    rig.configure(notifications={"desktop": True})
    return news


async def test_a_budget_is_reported_once_when_low_and_once_when_used_up(rig, model, told):
    rig.configure(limits={"daily": "9.3", "sellers": {"svc_compute_cpu": {"monthly": "1.3"}}})
    await model.buy("svc_compute_gpu")
    assert await told() == []

    await model.buy("svc_compute_gpu")
    assert await told() == ["The daily budget is running low: 1.3 of the daily 9.3 USD is left."]
    await model.buy("svc_price_feed_pro")
    assert await told() == []

    await model.buy("svc_compute_cpu")
    assert sorted(await told()) == [
        "The daily budget is used up: 0 of the daily 9.3 USD is left.",
        "The monthly budget is running low: 0.1 of the monthly 1.3 USD for svc_compute_cpu is left.",
    ]


async def test_the_wallet_is_reported_once_it_cannot_pay_the_largest_purchase(rig, model, told):
    rig.add_chain()
    rig.control.set_balance(await wallet_of(model), "6.5")
    await model.buy("svc_compute_cpu")
    assert await told() == []

    await model.buy("svc_compute_cpu")
    [message] = await told()
    assert message.startswith("The wallet is running low: The wallet has 4.1 USD left on base-sepolia (test net).")
    await model.buy("svc_price_feed")
    assert await told() == []
