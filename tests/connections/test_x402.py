import pytest

from tests.support.connections import add_connections


@pytest.fixture(autouse=True)
def shop(rig):
    add_connections(rig, "shop")


@pytest.mark.parametrize(
    ("capability", "price"),
    [("GET /hours", "0"), ("GET /weather", "0.05"), ("GET /v1/weather", "0.05"), ("POST /translate", "1")],
)
async def test_a_route_costs_what_its_402_asks(rig, model, capability, price):
    called = await model.ok("call_capability", connection="shop", capability=capability, arguments={"q": "x"})

    assert called["paid"]["amount"] == price
    assert called["result"]
    assert (await model.limits())["spent"] == price
    assert len(rig.control.payments()) == (price != "0")
