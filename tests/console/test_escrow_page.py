"""Paying a waiting escrow order from the wallet, in the console."""

from tests.support.market import amounts_paid
from tests.support.owner import awaiting_escrow


async def test_the_owner_sees_which_address_is_paid_and_pays_it_once(rig, model, owner):
    rig.add_chain()
    order, instructions = await awaiting_escrow(model)
    path, seller = f"/orders/{instructions['purchase_id']}", rig.control.orders()[0]["payment"]["payeeAddress"]
    assert f"{path}/pay" in (await owner.get(path)).text
    question = await owner.read(f"{path}/pay")
    assert f"Pay to {instructions['pay_to']} Seller address {seller}" in question and amounts_paid(rig) == []

    assert (await owner.post(f"{path}/pay", csrf="wrong")).status_code == 403
    assert "You had it paid from the wallet" in (await owner.post(f"{path}/pay")).text
    assert "not waiting" in (await owner.post(f"{path}/pay")).text
    assert (await model.ok("place_order", **order))["result"] and amounts_paid(rig) == ["2.5"]
