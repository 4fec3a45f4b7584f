"""Purchases that need a person: an outcome that nobody else can tell, a payment by hand, money in escrow."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import anyio

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.owner import history
from pairwarden.owner.advice import advising_owner
from pairwarden.payments.chain import Chain
from pairwarden.payments.transfer import SignedTransfer
from pairwarden.payments.witness import fate_of
from pairwarden.purchases import settlement
from pairwarden.purchases.attempt import stored_payment
from pairwarden.purchases.records import Purchase
from pairwarden.runtime import Runtime
from pairwarden.store.transaction import Transaction

BUSY_SECONDS = 20.0
FOLLOW_SECONDS = 40.0
MAX_REFERENCE_CHARS = 200

OnChain = Literal["moved", "never", "not yet", "unknown"]

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Evidence:
    """What can be found out about the payment that we signed for a purchase."""

    on_chain: OnChain
    payer: str
    transaction: str | None = None  # of a transfer
    valid_until: float | None = None  # of an x402 authorization: the seller can cash it until then


async def evidence(runtime: Runtime, purchase: Purchase) -> Evidence | None:
    """None if nothing was signed. Opens the vault, and asks the chain where an RPC URL is set."""
    context = (await runtime.agent(purchase.agent)).context
    if (payment := await stored_payment(context, purchase)) is None:
        return None
    if isinstance(payment, SignedTransfer):
        return Evidence(await _fate_of_transfer(context, payment), payment.payer, transaction=payment.hash)
    fates: dict[str, OnChain] = {"used": "moved", "lapsed": "never", "open": "not yet"}
    on_chain = fates.get(await fate_of(context, payment), "unknown")
    return Evidence(on_chain, payment.payer, valid_until=payment.valid_before)


async def resolve(runtime: Runtime, handle: str, *, paid: bool) -> Purchase:
    """Ends an unfinished purchase on the owner's word. Unpaid frees its budget, and lets the agent buy again."""
    purchase = await history.find(runtime, handle)
    found = await evidence(runtime, purchase) if not paid and purchase.money == "held" else None
    if found is not None and found.on_chain == "moved":
        next_step = f"Run `pairwarden orders resolve {purchase.id} --paid`."
        raise PairwardenError("INVALID_ARGUMENTS", "The chain shows that this was paid.", next_step=next_step)
    return await change(runtime, purchase, lambda tx, latest: settlement.resolve(tx, latest, paid=paid))


async def pay(runtime: Runtime, handle: str, reference: str) -> Purchase:
    """Takes the reference of a payment made by hand, and follows the purchase as it goes on."""
    reference = reference.strip()
    if not (0 < len(reference) <= MAX_REFERENCE_CHARS and reference.isprintable()) or reference == "REFERENCE":
        raise PairwardenError(
            "INVALID_ARGUMENTS",
            f"The reference must be your payment's own, in at most {MAX_REFERENCE_CHARS} plain characters.",
            next_step="Give the transaction's hash or signature, or the card payment's id.",
        )
    purchase = await history.find(runtime, handle)
    agent = await runtime.agent(purchase.agent)
    agent.context.settings  # noqa: B018 - broken settings would only fail the purchase
    purchase = await change(runtime, purchase, lambda tx, latest: settlement.accept_reference(tx, latest, reference))
    return await agent.purchases.wait_for(purchase, FOLLOW_SECONDS)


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
    if purchase.finished:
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
        return await agent.purchases.settle(purchase.id, work)
    raise PairwardenError(
        "RATE_LIMITED",
        f"A server is working on {purchase.id} right now.",
        next_step=f"Give it a few minutes, then look again with `pairwarden orders show {purchase.id}`.",
    )


async def _fate_of_transfer(context: AgentContext, transfer: SignedTransfer) -> OnChain:
    try:
        if (chain := await Chain.connect(context, transfer.chain_id)) is None:
            return "unknown"
        if (receipt := await chain.receipt(transfer.hash)) is None:
            return "not yet"
        return "moved" if chain.quantity(receipt.get("status")) == 1 else "never"
    except PairwardenError as error:
        logger.warning("the chain could not say what became of a transfer: %s", error)
        return "unknown"
