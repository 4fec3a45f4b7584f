"""Signs and stores a planned withdrawal, and sees it through."""

from dataclasses import replace

from pairwarden.context import AgentContext
from pairwarden.errors import InDoubt, PairwardenError, StoreUnavailable
from pairwarden.payments import records as payment_records
from pairwarden.payments import sender, tracking
from pairwarden.payments.errors import cancel_command
from pairwarden.payments.payment import Payment, Purpose
from pairwarden.payments.status import Doubt, StatusCheck
from pairwarden.store import open_requests
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text
from pairwarden.wallet.withdrawals import records
from pairwarden.wallet.withdrawals.plans import Plan
from pairwarden.wallet.withdrawals.records import Withdrawal
from pairwarden.wallet.withdrawals.request import Request


async def interrupted(context: AgentContext, request: Request) -> Withdrawal | None:
    """The earlier withdrawal that this request repeats, if its owner has not seen how it ended.

    Raises if another to the same address waits, since the request may be a second try at that one.
    """
    unreported = await context.store.read(lambda tx: records.unreported(tx, context.name))
    if same := next(filter(request.could_mean, unreported), None):
        return same
    for other in unreported:
        if other.state == "pending" and other.payee == request.payee:
            raise still_pending(other, "Nothing more was sent.")
    return None


async def begin(context: AgentContext, plan: Plan, by: str) -> Withdrawal:
    """Nothing is sent yet. If the same withdrawal has been begun meanwhile, this gives that one."""

    def begun_already(tx: Transaction) -> Withdrawal | None:
        meanwhile = (records.get(tx, new) for new in records.ids(tx, context.name) - plan.earlier_ids)
        recent = [*records.unreported(tx, context.name), *filter(None, meanwhile)]
        if same := records.find(tx, context.name, plan.id) or next(filter(plan.request.could_mean, recent), None):
            return same
        for other in records.unfinished(tx, context.name):
            if other.state == "pending" and (other.chain, other.payer) == (plan.source.chain, plan.source.address):
                raise still_pending(other, "Nothing more was sent.")
        return None

    def store(tx: Transaction, draft: sender.Draft) -> Withdrawal:
        if same := begun_already(tx):
            return same
        return records.add(
            tx, Withdrawal(plan.id, context.name, plan.request.amount is None, tx.now, draft.store(tx)), by
        )

    if same := await context.store.read(begun_already):
        return same
    async with sender.signing(context, plan.transfer, Purpose.WITHDRAWAL, plan.id) as draft:
        return await context.store.write(lambda tx: store(tx, draft))


async def finish(context: AgentContext, withdrawal: Withdrawal) -> Withdrawal:
    """Sends the stored transfer or its cancellation, unless the chain has it. Raises while its outcome is unknown."""
    if withdrawal.state != "pending":
        return withdrawal
    payment = withdrawal.payment
    try:
        check = await see_through(context, payment)
    except StoreUnavailable:
        raise
    except PairwardenError as error:
        check = StatusCheck(Doubt.NO_ANSWER, why=error.message)

    def record(tx: Transaction) -> Withdrawal:
        latest = records.get(tx, withdrawal.id) or withdrawal
        is_news = latest.payment.status.is_unresolved
        return records.follow(tx, latest, latest.payment.after_check(check, tx.now)) if is_news else latest

    if (withdrawal := await context.store.write(record)).state == "pending":
        raise still_pending(withdrawal, check.why or "", has_no_proof=check.result is Doubt.NO_PROOF)
    return withdrawal


async def see_through(context: AgentContext, payment: Payment) -> StatusCheck:
    """On the owner's word. What the chain then shows of the transfer."""
    cancellations = await context.store.read(lambda tx: payment_records.of_subject(tx, payment.id))
    sent = await sender.broadcast_and_confirm(context, (payment, *cancellations)[-1], by_owner=True)
    if not cancellations:
        return sent
    check = await tracking.check(context, payment)
    return replace(check, why=check.why or sent.why or "It is being cancelled.")


async def mark_reported(context: AgentContext, withdrawal: Withdrawal) -> None:
    """Only after the owner has been shown how it ended."""
    if withdrawal.state != "pending":
        await context.store.write(lambda tx: open_requests.close(tx, withdrawal.id))


def still_pending(withdrawal: Withdrawal, why: str, *, has_no_proof: bool = False) -> PairwardenError:
    what = f"{amount_text(withdrawal.amount)} {withdrawal.currency} on {withdrawal.chain}"
    next_step = (
        "It can be sent only once. To see it through, run `pairwarden wallet finish`. "
        f"To end it, run {cancel_command(withdrawal.payment)}."
    )
    if has_no_proof:
        next_step = f"Look it up in a block explorer, then run `pairwarden wallet resolve {withdrawal.id}`."
    return InDoubt(
        "OUTCOME_UNKNOWN",
        f"The withdrawal of {what} (transaction {withdrawal.transaction}) is not confirmed yet. {why}".strip(),
        next_step=next_step,
        details={"withdrawal_id": withdrawal.id},
    )
