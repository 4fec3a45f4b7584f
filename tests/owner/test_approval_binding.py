"""What one yes covers, at the seam that every kind of purchase goes through."""

from decimal import Decimal

import pytest

from pairwarden.budget import approvals
from pairwarden.errors import PairwardenError
from pairwarden.owner import decisions

SELLER, STRANGER = "0x" + "ab" * 20, "0x" + "cd" * 20


@pytest.fixture
def needs(rig, owner):
    """The id of the approval that the purchase lacks, or None if it may go on."""

    async def needs(amount="2", purchase="buy_1", **destination):
        request = approvals.Request("same", "purchase", "Why.", {"seller_id": "svc"}, Decimal(amount), **destination)
        context = (await owner.agent()).context
        try:
            await approvals.write_if_approved(context, lambda tx: approvals.use(tx, context.name, request, purchase))
        except PairwardenError as error:
            assert error.code == "APPROVAL_REQUIRED"
            return error.details["approval_id"]
        return None

    return needs


async def approve(owner, approval_id):
    return await decisions.decide(owner, approval_id, approve=True, by="test")


async def test_a_used_approval_does_not_cover_a_higher_price(owner, needs):
    await approve(owner, await needs("2"))
    assert await needs("2") is None

    higher = await needs("2.01")

    assert (await decisions.approval(owner, higher)).amount == "2.01"
    assert await needs("1.99") is None


@pytest.mark.parametrize("used", [False, True], ids=["unused", "used"])
async def test_it_names_its_payee_and_chain_and_covers_no_other(owner, needs, used):
    approval = await approve(owner, await needs(payee=SELLER, chain="base"))
    assert approval.request["what"] == {"seller_id": "svc", "payee": SELLER, "chain": "base"}
    if used:
        assert await needs() is None

    others = {await needs(payee=STRANGER, chain="base"), await needs(payee=SELLER, chain="polygon")}

    assert len(others - {None, approval.id}) == 2
    assert await needs(payee="0x" + "AB" * 20, chain="base") is None


async def test_one_that_names_no_payee_is_bound_to_the_first(owner, needs):
    await approve(owner, await needs())
    assert await needs() is await needs(payee=SELLER, chain="base") is None
    await owner.store.write(lambda tx: approvals.give_back(tx, "buy_1"))

    assert await needs(purchase="buy_2", payee=STRANGER, chain="base")
    assert await needs(purchase="buy_2", payee=SELLER, chain="base") is None
