"""The owner resolves a purchase: an outcome that nobody else can tell, a payment by hand, money in escrow."""

import re
from collections.abc import Callable

import anyio

from pairwarden.errors import PairwardenError
from pairwarden.market.orders.details import require_awaiting_escrow
from pairwarden.owner import history
from pairwarden.owner.advice import advising_owner
from pairwarden.owner.agents import chosen_names
from pairwarden.owner.typed_text import payment_reference
from pairwarden.payments import tracking
from pairwarden.payments.status import Doubt, PaymentStatus, StatusCheck
from pairwarden.purchases import manual_resolution, records
from pairwarden.purchases.purchase import Purchase
from pairwarden.runtime import Runtime
from pairwarden.store.transaction import Transaction

BUSY_SECONDS = 20.0
FOLLOW_SECONDS = 40.0

_ADDRESS = re.compile(r"0x[0-9a-fA-F]{40}|[1-9A-HJ-NP-Za-km-z]{32,44}")


async def evidence(runtime: Runtime, purchase: Purchase) -> StatusCheck | None:
    """What the chain shows of its payment. None if nothing was signed for a chain."""
    if (payment := purchase.payment) is None or not payment.method.can_be_checked:
        return None
    return await tracking.check((await runtime.agent(purchase.agent)).context, payment)


async def resolve(runtime: Runtime, handle: str, *, paid: bool) -> Purchase:
    """Ends an unfinished purchase on the owner's word. Unpaid frees its budget, and lets the agent buy again."""
    purchase = await history.find(runtime, handle)
    check = (purchase.has_unresolved_payment and await evidence(runtime, purchase)) or StatusCheck(Doubt.NO_NODE)

    def resolve(tx: Transaction, latest: Purchase) -> Purchase:
        is_other_payment = len(latest.payments) != len(purchase.payments) or (
            latest.has_unresolved_payment and not purchase.has_unresolved_payment
        )
        if is_other_payment or (latest.asked_at != purchase.asked_at and not paid):
            message = f"{purchase.id} has gone on while the chain was asked."
            raise PairwardenError("INVALID_ARGUMENTS", message, next_step="Run the command again.")
        return manual_resolution.resolve(tx, latest, check, paid=paid)

    return await change(runtime, purchase, resolve)


async def awaiting_payment(runtime: Runtime, agent: str | None) -> list[Purchase]:
    """The purchases that wait for a payment by hand, and hold budget for it."""
    await chosen_names(runtime, agent)
    unfinished = await runtime.store.read(lambda tx: records.unfinished(tx, agent))
    return [purchase for purchase in unfinished if purchase.payment_status is PaymentStatus.REQUESTED]


async def decline(runtime: Runtime, purchase: Purchase) -> Purchase:
    """Ends one of those, unless it has been paid meanwhile."""
    return await change(runtime, purchase, manual_resolution.decline)


async def pay(runtime: Runtime, handle: str, reference: str, payer: str | None = None) -> Purchase:
    """Takes the reference of a payment made by hand, and follows the purchase as it goes on."""
    reference = payment_reference(reference)
    if payer is not None and not _ADDRESS.fullmatch(payer):
        next_step = "Give the address that you paid from, or leave --payer out."
        raise PairwardenError("INVALID_ARGUMENTS", "--payer is not an EVM or Solana address.", next_step=next_step)
    purchase = await history.find(runtime, handle)
    agent = await runtime.agent(purchase.agent)
    agent.context.settings  # noqa: B018 - broken settings would only fail the purchase
    purchase = await change(
        runtime, purchase, lambda tx, latest: manual_resolution.accept_reference(tx, latest, reference, payer)
    )
    return await agent.purchases.wait_for(purchase, FOLLOW_SECONDS)


async def pay_from_wallet(runtime: Runtime, handle: str, by: str, to: str | None = None) -> Purchase:
    """Pays a waiting escrow order from the agent's wallet, and follows the purchase as it goes on.

    `to` is needed for an escrow address that is a contract: that address, or the seller's own.
    """
    purchase = await history.find(runtime, handle)
    require_awaiting_escrow(purchase)
    agent = await runtime.agent(purchase.agent)
    with advising_owner(), anyio.move_on_after(BUSY_SECONDS + FOLLOW_SECONDS):
        await agent.market.orders.pay_from_wallet(purchase.id, to)
        await agent.context.audit("payment.from_wallet", purchase.id, by=by)
        return await agent.purchases.wait_for(await history.find(runtime, purchase.id), FOLLOW_SECONDS)
    raise busy(purchase.id)


async def release(runtime: Runtime, handle: str) -> Purchase:
    """Hands the money in escrow to the seller, for good."""
    purchase = await history.find(runtime, handle)
    require_releasable(purchase)
    orders = (await runtime.agent(purchase.agent)).market.orders
    with advising_owner():
        if history.order_status(purchase) == "disputed":
            await orders.move_payment(purchase.id, "release", {})
        await orders.confirm(purchase.id)
    return await history.find(runtime, purchase.id)


def require_unfinished(purchase: Purchase) -> None:
    if not manual_resolution.may_resolve(purchase):
        next_step = f"`pairwarden orders show {purchase.id}` says how it ended."
        raise PairwardenError("INVALID_ARGUMENTS", f"{purchase.id} has ended already.", next_step=next_step)


def require_releasable(purchase: Purchase) -> None:
    if not history.can_release(purchase):
        raise PairwardenError(
            "INVALID_ARGUMENTS",
            f"{purchase.id} is not a delivered order with money in escrow.",
            next_step=f"`pairwarden orders show {purchase.id}` says where it stands.",
        )


async def change(runtime: Runtime, purchase: Purchase, work: Callable[[Transaction, Purchase], Purchase]) -> Purchase:
    """One write to the purchase, made once no server is working on it."""
    agent = await runtime.agent(purchase.agent)
    with anyio.move_on_after(BUSY_SECONDS):
        return await agent.purchases.change(purchase.id, work)
    raise busy(purchase.id)


def busy(purchase_id: str) -> PairwardenError:
    return PairwardenError(
        "RATE_LIMITED",
        f"A server is working on {purchase_id} right now.",
        next_step=f"Give it a few minutes, then look again with `pairwarden orders show {purchase_id}`.",
    )
