"""The owner cancels a transfer, or says what became of a withdrawal that no node can show."""

from collections.abc import Callable
from dataclasses import replace

import anyio

from pairwarden.agent import Agent
from pairwarden.errors import PairwardenError
from pairwarden.owner import history
from pairwarden.owner.advice import advising_owner
from pairwarden.owner.manual_resolution import BUSY_SECONDS
from pairwarden.payments import cancellation, manual_resolution, records, sender, tracking
from pairwarden.payments.evm.refunds import HASH
from pairwarden.payments.payment import Payment, Purpose
from pairwarden.payments.status import Doubt, PaymentStatus, StatusCheck
from pairwarden.runtime import Runtime
from pairwarden.store import audit, open_requests
from pairwarden.store.schema import payments
from pairwarden.store.transaction import Transaction
from pairwarden.text import is_identifier
from pairwarden.wallet.withdrawals import records as withdrawals


async def find(runtime: Runtime, handle: str) -> Payment:
    """The unresolved transfer of a withdrawal or a purchase."""
    withdrawal = await runtime.store.read(lambda tx: withdrawals.get(tx, handle) if is_identifier(handle) else None)
    try:
        payment = withdrawal.payment if withdrawal else (await history.find(runtime, handle)).payment
    except PairwardenError as error:
        if error.code != "NOT_FOUND":
            raise
        next_step = "`pairwarden wallet` lists the transfers that wait."
        raise PairwardenError("NOT_FOUND", "No withdrawal or purchase has that id.", next_step=next_step) from None
    if payment is None or not payment.method.is_transfer:
        message = "That purchase has no transfer from the wallet."
        raise PairwardenError(
            "INVALID_ARGUMENTS", message, next_step=f"To end it, run `pairwarden orders resolve {handle}`."
        )
    if not payment.status.is_unresolved:
        message = f"The transfer for {payment.subject} does not wait: it is {payment.status}."
        raise PairwardenError(
            "INVALID_ARGUMENTS", message, next_step="`pairwarden wallet` lists the transfers that wait."
        )
    return payment


async def evidence(runtime: Runtime, payment: Payment) -> StatusCheck:
    return await tracking.check((await runtime.agent(payment.agent)).context, payment)


async def cancel(runtime: Runtime, handle: str, by: str, replaced_by: str | None = None) -> Payment:
    """Gives the transfer as it then stands: it may have been mined first, or wait for a final block.

    `replaced_by` names the transaction with which the owner has already used its nonce.
    """
    if replaced_by is not None and not HASH.fullmatch(replaced_by := replaced_by.strip().lower()):
        raise PairwardenError("INVALID_ARGUMENTS", "A transaction's hash is 0x and 64 hexadecimal digits.")
    payment = await find(runtime, handle)
    agent = await runtime.agent(payment.agent)
    context = agent.context
    if (
        not payment.broadcasts
        and (ended := await _change(agent, payment, cancellation.end_if_never_sent)).status.moved_nothing
    ):
        await context.audit("payment.cancelled", payment.subject, by=by)
        return ended
    check = await tracking.check(context, payment := replace(payment, replaced_by=replaced_by or payment.replaced_by))
    if check.result is Doubt.NO_NODE:
        message = f"No node is set for {payment.terms.chain}, so nothing can be sent to it."
        raise PairwardenError("NOT_CONFIGURED", message, next_step="Add one with `pairwarden init --node CHAIN=URL`.")
    if check.result in (Doubt.UNUSED, Doubt.UNSENT):
        with advising_owner():
            check = await _replace_on_chain(agent, payment, by)
    return await _change(
        agent, payment, lambda tx, latest: latest.after_check(check, tx.now) if latest.status.is_unresolved else latest
    )


async def resolve_withdrawal(runtime: Runtime, handle: str, *, paid: bool) -> Payment:
    payment = await find(runtime, handle)
    if payment.purpose is not Purpose.WITHDRAWAL:
        raise PairwardenError(
            "INVALID_ARGUMENTS", "That is a purchase.", next_step=f"Run `pairwarden orders resolve {payment.subject}`."
        )
    check = await evidence(runtime, payment)

    def resolve(tx: Transaction, latest: Payment) -> Payment:
        audit.record(tx, latest.agent, "withdrawal.resolved", latest.subject, paid=paid, by="owner")
        open_requests.close(tx, latest.subject)
        if paid:
            return manual_resolution.as_paid(latest, check, tx.now)
        return manual_resolution.as_unpaid(cancellation.end_if_never_sent(tx, latest), check, tx.now)

    return await _change(await runtime.agent(payment.agent), payment, resolve)


async def waiting(runtime: Runtime, agent: str | None) -> list[Payment]:
    """Every transfer that is signed and not known to be mined, in the order of their nonces."""
    unresolved = payments.c.status.in_([status.value for status in PaymentStatus if status.is_unresolved])
    ours = [] if agent is None else [payments.c.agent == agent]
    found = await runtime.store.read(lambda tx: records.where(tx, unresolved, *ours))
    return [each for each in found if each.method.is_transfer and each.purpose is not Purpose.CANCELLATION]


async def check_mined(runtime: Runtime, agent: str | None) -> None:
    """Looks now at each transfer whose block is not final, as a running server does, and sends what was dropped."""
    watched = (payments.c.check_at > 0, payments.c.block.is_not(None))
    ours = [] if agent is None else [payments.c.agent == agent]
    for payment in await runtime.store.read(lambda tx: records.where(tx, *watched, *ours)):
        payer = await runtime.agent(payment.agent)
        with anyio.move_on_after(BUSY_SECONDS):
            await payer.tracker.record(payment, await sender.check_and_resend(payer.context, payment))


async def _replace_on_chain(agent: Agent, payment: Payment, by: str) -> StatusCheck:
    if (rival := await cancellation.begin(agent.context, payment, by)) is None:
        return await tracking.check_patiently(agent.context, payment)
    sent = await sender.broadcast_and_confirm(agent.context, rival, by_owner=True)
    await agent.tracker.record(rival, sent)
    check = await tracking.check(agent.context, replace(payment, replaced_by=rival.transaction))
    return replace(check, why=check.why or sent.why)


async def _change(agent: Agent, payment: Payment, change: Callable[[Transaction, Payment], Payment]) -> Payment:
    """Where a server is at work on its purchase, that server sees the same, and stores it."""
    with anyio.move_on_after(BUSY_SECONDS):
        return await agent.tracker.change(payment, change)
    return await agent.context.store.read(lambda tx: records.get(tx, payment.id))
