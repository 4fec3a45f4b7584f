"""Withdrawing as the command does, on virtual time."""

from decimal import Decimal

from pairwarden.wallet.withdrawals import records, sending
from pairwarden.wallet.withdrawals.plans import make_plan
from pairwarden.wallet.withdrawals.request import Request

SAVINGS = "0x2c7536E3605D9C16a7a3D7b1898e529396a65c23"


async def begun(owner, amount, to=SAVINGS, **options):
    context, request = (await owner.agent()).context, Request.read(amount, to, **options)
    return await sending.interrupted(context, request) or await sending.begin(
        context, await make_plan(context, request), "test"
    )


async def finish(owner, withdrawal_id):
    context = (await owner.agent()).context
    done = await sending.finish(context, await stored(owner, withdrawal_id))
    await sending.mark_reported(context, done)
    return done


async def withdraw(owner, amount, to=SAVINGS, **options):
    return await finish(owner, (await begun(owner, amount, to, **options)).id)


async def stored(owner, withdrawal_id):
    return await owner.store.read(lambda tx: records.get(tx, withdrawal_id))


def arrived(rig):
    return Decimal(rig.control.balance(SAVINGS)) - 100
