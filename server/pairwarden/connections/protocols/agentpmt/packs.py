"""Buying a pack of credits. If no answer confirms the credits, the balance shows whether they have arrived."""

from pairwarden.connections.adapter import Steps
from pairwarden.connections.protocols.agentpmt.actions import credits_wanted
from pairwarden.connections.protocols.agentpmt.credits import Account, pack_of
from pairwarden.connections.protocols.agentpmt.session import Session
from pairwarden.errors import NeverSent, ReplyLost, ServiceRefusal
from pairwarden.purchases.attempt import Attempt
from pairwarden.results import Outcome

PATIENT_ROUNDS = 3  # for a balance that cannot be read just now


async def buy_pack(attempt: Attempt, session: Session, account: Account, pay: Steps) -> None:
    if not attempt.purchase.committed:
        credits, before = credits_wanted(attempt.purchase.intent.input), await session.balance(attempt.purchase.id)
        await attempt.write(lambda tx, purchase: account.expect_pack(tx, purchase, credits, before))
    await pay(attempt)


async def arrival_of_pack(attempt: Attempt, session: Session, account: Account) -> Outcome | None:
    if pack_of(attempt.purchase).balance_before is None:
        return None
    try:
        balance, reply = await session.read_balance(attempt.purchase.id)
    except (NeverSent, ReplyLost):
        if attempt.purchase.rounds < PATIENT_ROUNDS:
            raise
        return None
    except ServiceRefusal:
        return None
    await attempt.write(lambda tx, purchase: account.look_for_pack(tx, purchase, balance))
    if pack_of(attempt.purchase).credits_seen < credits_wanted(attempt.purchase.intent.input):
        return None
    warning = "AgentPMT's answer was lost. The balance shows that the credits have arrived."
    return Outcome(result=reply, balance_credits=balance, warning=warning)
