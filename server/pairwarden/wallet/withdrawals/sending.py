"""Signs and stores a planned withdrawal, and sees it through."""

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text
from pairwarden.wallet.withdrawals import records, senders
from pairwarden.wallet.withdrawals.plans import Plan
from pairwarden.wallet.withdrawals.records import Withdrawal
from pairwarden.wallet.withdrawals.request import Request


async def interrupted(context: AgentContext, request: Request) -> Withdrawal | None:
    """The earlier withdrawal that this request repeats, if its owner has not seen how it ended."""
    unreported = await context.store.read(lambda tx: records.unreported(tx, context.name))
    return next(filter(request.could_mean, unreported), None)


async def begin(context: AgentContext, plan: Plan, by: str) -> Withdrawal:
    """Nothing is sent yet. If the same withdrawal has been begun meanwhile, this gives that one."""
    async with plan.transfer.signed(plan.id) as signed:
        withdrawal = Withdrawal(
            id=plan.id,
            agent=context.name,
            chain=plan.source.chain,
            currency=plan.currency,
            amount=plan.amount,
            payer=plan.source.address,
            payee=plan.request.payee,
            transaction=signed.transaction,
            sealed_payment=signed.sealed,
            state="pending",
            reported=False,
            created_at=context.clock(),
        )

        def store(tx: Transaction) -> Withdrawal:
            others = records.unreported(tx, context.name, or_since=plan.made_at)
            if same := records.find(tx, context.name, plan.id) or next(filter(plan.request.could_mean, others), None):
                return same
            for other in others:
                if other.state == "pending" and (other.chain, other.payer) == (withdrawal.chain, withdrawal.payer):
                    raise _still_pending(other, "Nothing more was sent.")
            signed.reserve(tx)
            records.add(tx, withdrawal, by)
            return withdrawal

        return await context.store.write(store)


async def finish(context: AgentContext, withdrawal: Withdrawal) -> Withdrawal:
    """Sends the stored transaction, unless the chain has it already. Raises while its outcome is unknown."""
    if withdrawal.sealed_payment is None:
        return withdrawal
    try:
        arrived = await senders.deliver(context, withdrawal, withdrawal.sealed_payment)
    except PairwardenError as error:
        raise _still_pending(withdrawal, error.message, error.details.get("service_message")) from None
    return await context.store.write(lambda tx: records.end(tx, withdrawal, "done" if arrived else "failed"))


async def mark_reported(context: AgentContext, withdrawal: Withdrawal) -> None:
    """Only after the owner has been shown how it ended."""
    if not withdrawal.reported:
        await context.store.write(lambda tx: records.mark_reported(tx, withdrawal.id))


def _still_pending(withdrawal: Withdrawal, why: str, node_said: str | None = None) -> PairwardenError:
    what = f"{amount_text(withdrawal.amount)} {withdrawal.currency} on {withdrawal.chain}"
    return PairwardenError(
        "OUTCOME_UNKNOWN",
        f"The withdrawal of {what} (transaction {withdrawal.transaction}) is not confirmed yet. {why}",
        next_step="It can be sent only once. To see it through, run `pairwarden wallet finish`.",
        charged="unknown",
        details={"withdrawal_id": withdrawal.id, "service_message": node_said},
    )
