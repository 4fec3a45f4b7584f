"""A payment's validity starts at its signature, which comes after the approval."""

import pytest

from pairwarden.budget import approvals
from tests.money.books import paid, signed


@pytest.mark.parametrize(("service", "price"), [("svc_compute_gpu", "4"), ("svc_rtk", "0.25")])
@pytest.mark.parametrize("fresh_quote", [False, True])
async def test_an_approval_after_the_validity_window_gives_a_valid_payment(rig, model, service, price, fresh_quote):
    rig.configure(limits={"approval_above": "0.2"})
    order = await model.order(service)
    asked = await model.refused("APPROVAL_REQUIRED", "place_order", **order)
    rig.pass_time(1800)
    assert signed(rig) == []
    async with rig.runtime() as owner:
        approval_id = asked["details"]["approval_id"]
        await owner.store.write(lambda tx: approvals.decide(tx, approval_id, approve=True, by="owner"))

    await model.ok("place_order", **(await model.order(service) if fresh_quote else order))
    assert signed(rig) == paid(rig) == [price]
    assert len(rig.control.orders()) == 1
