"""The owner resolves a purchase: an outcome that nobody else can tell, a payment by hand, money in escrow."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import anyio

from pairwarden.errors import PairwardenError
from pairwarden.market.orders.details import OrderDetails, require_awaiting_escrow
from pairwarden.owner import history
from pairwarden.owner.advice import advising_owner
from pairwarden.owner.agents import chosen_names
from pairwarden.payments.way import Fate
from pairwarden.purchases import records, settlement
from pairwarden.purchases.attempt import stored_payment
from pairwarden.purchases.machine import Stage, owner_may_resolve
from pairwarden.purchases.purchase import Purchase
from pairwarden.runtime import Runtime
from pairwarden.store.transaction import Transaction

BUSY_SECONDS = 20.0
FOLLOW_SECONDS = 40.0
MAX_REFERENCE_CHARS = 200

_ADDRESS = re.compile(r"0x[0-9a-fA-F]{40}|[1-9A-HJ-NP-Za-km-z]{32,44}")


@dataclass(frozen=True)
class Evidence:
    """What can be found out about the payment that we signed for a purchase."""

    fate: Fate
    payer: str
    transaction: str | None = None  # of a transfer
    valid_until: float | None = None  # of an x402 authorization: the seller can cash it until then


async def evidence(runtime: Runtime, purchase: Purchase) -> Evidence | None:
    """None if nothing was signed. Opens the vault, and asks the chain where an RPC URL is set."""
    context = (await runtime.agent(purchase.agent)).context
    if (payment := await stored_payment(context, purchase)) is None:
        return None
    found = await payment.fate(context)
    return Evidence(found.fate, payment.payer, found.transaction, payment.expires_at)


async def resolve(runtime: Runtime, handle: str, *, paid: bool) -> Purchase:
    """Ends an unfinished purchase on the owner's word. Unpaid frees its budget, and lets the agent buy again."""
    purchase = await history.find(runtime, handle)
    if not paid and purchase.money in ("held", "presumed") and (found := await evidence(runtime, purchase)):
        _require_not_paid(purchase, found)

    def settle(tx: Transaction, latest: Purchase) -> Purchase:
        if (latest.signatures, latest.asked_at) != (purchase.signatures, purchase.asked_at) and not paid:
            message = f"{purchase.id} has gone on while the chain was asked."
            raise PairwardenError("INVALID_ARGUMENTS", message, next_step="Run the command again.")
        return settlement.resolve(tx, latest, paid=paid)

    return await change(runtime, purchase, settle)


async def awaiting_payment(runtime: Runtime, agent: str | None) -> list[Purchase]:
    """The purchases that wait for a payment by hand, and hold budget for it."""
    await chosen_names(runtime, agent)
    unfinished = await runtime.store.read(lambda tx: records.unfinished(tx, agent))
    return [purchase for purchase in unfinished if purchase.stage is Stage.AWAITING_OWNER]


async def decline(runtime: Runtime, purchase: Purchase) -> Purchase:
    """Ends one of those, unless it has been paid meanwhile."""

    def end(tx: Transaction, latest: Purchase) -> Purchase:
        return settlement.resolve(tx, latest, paid=False) if latest.stage is Stage.AWAITING_OWNER else latest

    return await change(runtime, purchase, end)


def _require_not_paid(purchase: Purchase, found: Evidence) -> None:
    if found.fate is Fate.USED:
        next_step = f"Run `pairwarden orders resolve {purchase.id} --paid`."
        raise PairwardenError("INVALID_ARGUMENTS", "The chain shows that this was paid.", next_step=next_step)
    # A transfer never expires. Only one that the node has not seen is voided, by the next to take its nonce.
    if found.valid_until is None and found.fate in (Fate.OPEN, Fate.UNKNOWN):
        why = "waits to be mined" if found.fate is Fate.OPEN else "may be waiting to be mined: the node cannot be asked"
        raise PairwardenError(
            "INVALID_ARGUMENTS",
            f"The transfer for {purchase.id} {why}. Settling it as unpaid could pay it twice.",
            next_step="Try again once the node has mined or dropped it. A running server settles it by itself.",
            retry="later",
            details={"transaction_hash": found.transaction},
        )


async def pay(runtime: Runtime, handle: str, reference: str, payer: str | None = None) -> Purchase:
    """Takes the reference of a payment made by hand, and follows the purchase as it goes on."""
    reference = reference.strip()
    if not (0 < len(reference) <= MAX_REFERENCE_CHARS and reference.isprintable()) or reference == "REFERENCE":
        raise PairwardenError(
            "INVALID_ARGUMENTS",
            f"The reference must be your payment's own, in at most {MAX_REFERENCE_CHARS} plain characters.",
            next_step="Give the transaction's hash or signature, or the card payment's id.",
        )
    if payer is not None and not _ADDRESS.fullmatch(payer):
        next_step = "Give the address that you paid from, or leave --payer out."
        raise PairwardenError("INVALID_ARGUMENTS", "--payer is not an EVM or Solana address.", next_step=next_step)
    purchase = await history.find(runtime, handle)
    agent = await runtime.agent(purchase.agent)
    agent.context.settings  # noqa: B018 - broken settings would only fail the purchase

    def accept(tx: Transaction, latest: Purchase) -> Purchase:
        latest = settlement.accept_reference(tx, latest, reference)
        return records.change(tx, latest, details=OrderDetails.of(latest).changed(payer=payer)) if payer else latest

    purchase = await change(runtime, purchase, accept)
    return await agent.purchases.wait_for(purchase, FOLLOW_SECONDS)


async def pay_from_wallet(runtime: Runtime, handle: str, by: str) -> Purchase:
    """Pays a waiting escrow order from the agent's wallet, and follows the purchase as it goes on."""
    purchase = await history.find(runtime, handle)
    require_awaiting_escrow(purchase)
    agent = await runtime.agent(purchase.agent)
    with advising_owner(), anyio.move_on_after(BUSY_SECONDS + FOLLOW_SECONDS):
        await agent.market.orders.pay_from_wallet(purchase.id)
        await agent.context.audit("payment.from_wallet", purchase.id, by=by)
        return await agent.purchases.wait_for(await history.find(runtime, purchase.id), FOLLOW_SECONDS)
    raise _busy(purchase)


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
    if not owner_may_resolve(purchase.stage):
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
    raise _busy(purchase)


def _busy(purchase: Purchase) -> PairwardenError:
    return PairwardenError(
        "RATE_LIMITED",
        f"A server is working on {purchase.id} right now.",
        next_step=f"Give it a few minutes, then look again with `pairwarden orders show {purchase.id}`.",
    )
