"""Buying a pack of credits. If its payment is taken and no answer confirms the credits, the balance is asked."""

from collections.abc import Awaitable, Callable

from pairwarden.connections.protocols.agentpmt.actions import credits_wanted
from pairwarden.connections.protocols.agentpmt.credits import Account
from pairwarden.connections.protocols.agentpmt.session import Session
from pairwarden.errors import PairwardenError
from pairwarden.purchases.attempt import Attempt


async def buy_pack(
    attempt: Attempt, session: Session, account: Account, pay: Callable[[Attempt], Awaitable[None]]
) -> None:
    if not attempt.purchase.committed:
        credits, before = credits_wanted(attempt.purchase.intent.input), await session.balance(attempt.purchase.id)
        await attempt.write(lambda tx, purchase: account.expect_pack(tx, purchase, credits, before))
    try:
        await pay(attempt)
    except PairwardenError:
        if attempt.purchase.finished and attempt.purchase.money == "spent":
            after = await session.balance(attempt.purchase.id)
            await attempt.write(lambda tx, purchase: account.look_for_pack(tx, purchase, after))
        raise
