"""The one sender, for purchases, escrow and withdrawals alike. It owns a wallet's nonces on a chain.

- A payment is signed in memory, stored, and only then sent. From then on only those bytes are sent.
- Nothing is signed behind a transfer that the node does not have, and a fee is never raised unasked.
- Unasked, it sends only a transfer that a reorganisation dropped, or one within its `send_until`, unless frozen.
"""

import itertools
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext, suppress
from dataclasses import dataclass, replace

import anyio

from pairwarden.context import AgentContext
from pairwarden.errors import NeverSent, PairwardenError, StoreUnavailable
from pairwarden.payments import errors, records, sealing, tracking
from pairwarden.payments.method import PaymentMethod, SignedPayment, SignedTransfer
from pairwarden.payments.payment import EXPIRY_MARGIN_SECONDS, FIRST_PAUSE, Payment, Purpose
from pairwarden.payments.status import Doubt, PaymentStatus, StatusCheck
from pairwarden.store.freeze import refuse_if_frozen
from pairwarden.store.leases import LeaseLost
from pairwarden.store.transaction import Transaction
from pairwarden.text import new_id

MINING_WAIT_SECONDS = 120
REFUSED_WAIT_SECONDS = 10  # a node that refuses or fails for this long is reported, and tried again later
BLOCKED_WAIT_SECONDS = 4  # time for another process to send what it has just stored


@dataclass(frozen=True)
class Draft:
    """A payment that is signed, and not stored yet."""

    payment: Payment
    signed: SignedPayment | None

    def store(self, tx: Transaction) -> Payment:
        """A nonce that was taken any earlier than this could leave a gap that blocks the rest."""
        payment = self.payment
        if payment.account is not None and payment.nonce is not None:
            records.lock_account(tx, payment)
            if any(other.nonce == payment.nonce for other in records.from_nonce(tx, payment.account, payment.nonce)):
                raise LeaseLost
        if self.signed is not None:
            self.signed.reserve(tx, payment.subject)
        return records.add(tx, payment)


@asynccontextmanager
async def signing(
    context: AgentContext,
    method: PaymentMethod,
    purpose: Purpose,
    subject: str,
    *,
    number: int = 1,
    send_until: float | None = None,
) -> AsyncIterator[Draft]:
    """Store the draft before leaving: until then no other process picks a nonce of that wallet."""
    account = await method.account()
    async with context.leases.hold(f"transfers:{account}") if account else nullcontext():
        signed = await method.sign(await _next_nonce(context, method, account) if account else None)
        status = PaymentStatus.REQUESTED if signed is None else PaymentStatus.SUBMITTED
        payment = Payment(
            new_id("pay"), context.name, purpose, subject, number, method.name, method.terms, status, context.clock()
        )
        if signed is not None:
            payment = await sealed_into(context, payment, signed)
        yield Draft(replace(payment, send_until=send_until) if method.name.is_transfer else payment, signed)


async def sealed_into(context: AgentContext, payment: Payment, signed: SignedPayment) -> Payment:
    """With its first check: soon for a transfer, and for any other once the seller can no longer cash it."""
    payment = signed.describe(replace(payment, sealed=await sealing.seal(context, payment.subject, signed)))
    if payment.method.is_transfer or payment.expires_at is None:
        return replace(payment, check_at=payment.created_at + FIRST_PAUSE)
    return replace(payment, check_at=payment.expires_at + EXPIRY_MARGIN_SECONDS + 1)


async def broadcast_and_confirm(context: AgentContext, payment: Payment, *, by_owner: bool = False) -> StatusCheck:
    """Sends a transfer unless the node has it, and waits for a block. Raises if it may not be sent."""
    pause, began, refusal = 0.25, anyio.current_time(), None
    while True:
        if (payment := await _reread(context, payment)).status.moved_nothing:
            return StatusCheck(payment.status)  # another process has ended it
        found = await tracking.check(context, payment) if payment.broadcasts else StatusCheck(Doubt.UNSENT)
        if found.result is Doubt.UNSENT:
            refusal = await broadcast(context, payment, by_owner=by_owner)
            found = await tracking.check(context, payment)
        if found.result is Doubt.UNSENT:
            found = replace(found, why=refusal)
        if found.result not in (Doubt.UNUSED, Doubt.UNSENT, Doubt.NO_ANSWER):
            return found
        if anyio.current_time() - began > (REFUSED_WAIT_SECONDS if found.why else MINING_WAIT_SECONDS):
            return found
        await anyio.sleep(pause)
        pause = min(pause * 2, 2)


async def check_and_resend(context: AgentContext, payment: Payment) -> StatusCheck:
    """One look, on the payment's own schedule."""
    found = await tracking.check(context, payment)
    if found.result is Doubt.UNSENT:
        with suppress(PairwardenError):  # it may not be sent unasked
            return replace(found, why=await broadcast(context, payment))
    return found


async def broadcast(context: AgentContext, payment: Payment, *, by_owner: bool = False) -> str | None:
    """One try. Gives why the node did not take the bytes. They are counted as gone before they go."""
    signed = await sealing.unseal(context, payment)
    if not isinstance(signed, SignedTransfer):  # ending an unsent transfer deletes its bytes
        raise errors.being_cancelled(payment)

    def count(tx: Transaction, change: int) -> None:
        latest = records.get_locked(tx, payment)
        if change > 0:
            _require_sendable(tx, latest, by_owner)
        records.save(tx, latest, replace(latest, broadcasts=latest.broadcasts + change))

    await context.store.write(lambda tx: count(tx, 1))
    try:
        await signed.broadcast(context)
    except PairwardenError as error:
        if isinstance(error, NeverSent):
            await context.store.write(lambda tx: count(tx, -1), durable=False)
        said = error.details.get("service_message")
        return f"{error.message} It said: {said}" if said else error.message
    return None


def _require_sendable(tx: Transaction, payment: Payment, by_owner: bool) -> None:
    if payment.status is PaymentStatus.CANCELLED or records.of_subject(tx, payment.id):
        raise errors.being_cancelled(payment)
    if by_owner or payment.block is not None:
        return
    if payment.send_until is None or tx.now > payment.send_until:
        raise errors.not_sent_unasked(payment)
    refuse_if_frozen(tx)


async def _reread(context: AgentContext, payment: Payment) -> Payment:
    return await context.store.read(lambda tx: records.get(tx, payment.id))


async def _next_nonce(context: AgentContext, method: PaymentMethod, account: str) -> int:
    """A node does not know of a transfer that is not broadcast yet, and may leave its pool out of the count."""
    lowest = await method.next_nonce()
    stored = await context.store.read(lambda tx: records.from_nonce(tx, account, lowest))
    taken = {payment.nonce: payment for payment in stored}
    for nonce in itertools.count(lowest):
        if nonce not in taken:
            return nonce
        await _require_sent(context, taken[nonce])
    raise AssertionError("the count has no end")


async def _require_sent(context: AgentContext, payment: Payment) -> None:
    deadline = anyio.current_time() + BLOCKED_WAIT_SECONDS
    while True:
        rivals = [
            await _reread(context, payment),
            *await context.store.read(lambda tx: records.of_subject(tx, payment.id)),
        ]
        if rivals[0].nonce is None:  # it has been ended unsent meanwhile
            raise LeaseLost
        for rival in rivals:
            found = await tracking.check(context, rival)
            is_behind = found.result is Doubt.NO_ANSWER and rival.block is not None
            if is_behind or found.result not in (Doubt.UNSENT, Doubt.NO_ANSWER):
                return
        why = found.why or rivals[-1].problem
        try:
            if (why := await broadcast(context, rivals[-1])) is None:
                return
        except StoreUnavailable:
            raise
        except PairwardenError:
            pass  # it may not be sent unasked
        if anyio.current_time() >= deadline:
            raise errors.wallet_blocked(payment, why)
        await anyio.sleep(1)
