"""A result whose download breaks. What came is kept, and is handed over once the whole cannot be had."""

from contextlib import suppress
from dataclasses import replace

from pairwarden import notifications
from pairwarden.connections.details import CallDetails, Part
from pairwarden.errors import PairwardenError, StoreUnavailable
from pairwarden.http import Reply
from pairwarden.payments.status import PaymentStatus
from pairwarden.purchases.attempt import Attempt
from pairwarden.purchases.purchase import Purchase
from pairwarden.results import FileReference, Intake, Outcome, Storage

MAX_BREAKS = 3
MAX_ROUNDS = 5  # of a purchase's pauses: about two and a half minutes
STATUS_BYTES = 4096


async def longest(earlier: Part | None, intake: Intake, reply: Reply, *, paid: bool) -> Part:
    if earlier is not None and reply.size <= earlier.file.bytes:
        return replace(earlier, breaks=earlier.breaks + 1)
    return Part(
        file=await intake.keep_part(reply, paid=paid),
        announced_bytes=None if "content-encoding" in reply.headers else reply.announced_bytes,
        breaks=earlier.breaks + 1 if earlier else 1,
    )


async def keep(attempt: Attempt, intake: Intake, reply: Reply) -> None:
    """With the purchase, so that it outlasts a crash. A job's status is no part of its result."""
    details = CallDetails.of(attempt.purchase)
    if reply.status == 202 or (details.hop and details.hop.kind == "poll" and reply.size < STATUS_BYTES):
        return
    part = await longest(details.part, intake, reply, paid=attempt.purchase.costs)
    attempt.note(details=replace(details, part=part))
    with suppress(StoreUnavailable):  # it travels with a later write
        await attempt.save(durable=attempt.purchase.costs)
        if details.part and details.part.file != part.file:
            await discard(attempt, details.part.file)


async def discard(attempt: Attempt, part: FileReference) -> None:
    """Once more has come. A free file may be another result's too, and makes room by itself."""
    storage = Storage(attempt.context.store)
    with suppress(PairwardenError):
        if (file := await storage.find(attempt.context.name, part.id)).paid:
            await storage.remove(file)


def is_all_there_is(purchase: Purchase, error: PairwardenError) -> bool:
    if (part := CallDetails.of(purchase).part) is None or purchase.finished or error.code == "FROZEN":
        return False
    has_waited = purchase.rounds >= MAX_ROUNDS or purchase.payment_status is PaymentStatus.PRESUMED
    return part.breaks >= MAX_BREAKS or has_waited or error.retry not in ("now", "later")


async def hand_over(attempt: Attempt) -> None:
    context, purchase = attempt.context, attempt.purchase
    part = CallDetails.of(purchase).part
    assert part is not None
    await attempt.deliver(outcome_of(part), says_paid=False, closes=True)
    if purchase.costs:
        body = f"The seller broke off, and would not send the rest. `pairwarden orders show {purchase.id}` has more."
        notice = notifications.Notice(f"incomplete:{purchase.id}", "A paid result came only in part", body)
        with suppress(StoreUnavailable):
            await context.store.write(lambda tx: notifications.post(tx, context.settings, notice), durable=False)
            context.send_notifications()


def outcome_of(part: Part) -> Outcome:
    of_all = f" of {part.announced_bytes}" if part.announced_bytes else ""
    warning = f"The seller broke off after {part.file.bytes}{of_all} bytes, and did not send the rest."
    return Outcome(http_status=200, file=part.file, incomplete=True, warning=warning)
