"""Buying, as a caller sees it. The work runs in a task of its own, so no cancelled call can cut it short."""

import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import anyio

from pairwarden import current_call, current_purchase
from pairwarden.budget.allowance import Allowance
from pairwarden.budget.approvals import write_if_approved
from pairwarden.context import AgentContext
from pairwarden.errors import CommitUnknown, PairwardenError, StoreUnavailable
from pairwarden.payments import records as payment_records
from pairwarden.payments import sealing
from pairwarden.purchases import admission, records, repeats, transitions
from pairwarden.purchases.admission import all_limits
from pairwarden.purchases.attempt import Attempt
from pairwarden.purchases.intent import Intent
from pairwarden.purchases.machine import WANTED_SECONDS
from pairwarden.purchases.purchase import Details, Purchase
from pairwarden.purchases.seller import Seller
from pairwarden.purchases.worker import Admitted, lease_name, work_on
from pairwarden.settings.tools import WAIT_SECONDS
from pairwarden.store import leases, open_requests
from pairwarden.store.freeze import refuse_if_frozen
from pairwarden.store.transaction import Transaction
from pairwarden.text import new_id, without_none

DRAIN_LOOK_SECONDS = 0.5

OnStep = Callable[[str], Awaitable[None]]
T = TypeVar("T")
logger = logging.getLogger(__name__)


@dataclass
class _Job:
    steps: list[str] = field(default_factory=list)
    changed: anyio.Event = field(default_factory=anyio.Event)
    ended: bool = False
    result: Purchase | PairwardenError | None = None

    def note(self, step: str | None = None) -> None:
        if step is not None and step not in self.steps:
            self.steps.append(step)
        self.changed.set()
        self.changed = anyio.Event()


class Purchases:
    def __init__(self, context: AgentContext) -> None:
        self._context = context
        self._jobs: dict[str, _Job] = {}
        self.sellers: dict[str, Seller] = {}

    async def buy(self, intent: Intent, details: Details, on_step: OnStep | None = None) -> dict[str, Any]:
        """Starts the purchase, and waits for it as long as a caller can. Look for a repeat first, with `resume`."""
        context, seller = self._context, self.sellers[intent.kind]
        try:
            await seller.prepare(intent, details)
        except StoreUnavailable:
            raise
        except PairwardenError:
            if answer := await self.resume(intent, on_step):
                return answer
            await context.store.read(lambda tx: self._refuse_if_ruled_out(tx, seller, intent))
            raise
        return await self.admit(intent, details, on_step)

    async def admit(
        self, intent: Intent, details: Details, on_step: OnStep | None = None, *, acts: bool = False
    ) -> dict[str, Any]:
        """As `buy`, for a caller that has made the seller's checks itself.

        `acts`: its first request is free and has an effect, so one commit admits it and permits that request.
        """
        current, purchase_id = current_purchase.get(), new_id("buy")
        current.seen = (purchase_id, "unknown")  # should the call's time run out during the commit
        try:
            found, repeated = await write_if_approved(
                self._context, lambda tx: self._find_or_admit(tx, purchase_id, intent, details, acts)
            )
        except PairwardenError as error:
            if current.seen == (purchase_id, "unknown") and not isinstance(error, CommitUnknown):
                current.seen = None
            raise
        if isinstance(found, Admitted):
            self.start(purchase_id, found)
            found = found.purchase
        return await self._see_through(found, repeated, on_step)

    async def resume(self, intent: Intent, on_step: OnStep | None = None) -> dict[str, Any] | None:
        """Resumes or replays the purchase that the call repeats; None if there is none. It asks nobody for a price."""
        purchase = await self._context.store.write(lambda tx: self._ask_again(tx, intent, self.find_same(tx, intent)))
        return None if purchase is None else await self._see_through(purchase, True, on_step)

    def find_same(self, tx: Transaction, intent: Intent, earlier: records.Earlier | None = None) -> Purchase | None:
        """The earlier purchase that this call repeats, if any. Any later error of the call is about that one."""
        earlier = earlier or self.earlier(tx, intent)
        if same := repeats.same_purchase(earlier, intent, tx.now, self._repeat_window()):
            note_current(same)
        return same

    def start(self, purchase_id: str, admitted: Admitted | None = None) -> _Job:
        """Takes the purchase up in the background, unless this process already has."""
        if purchase_id not in self._jobs:
            job = self._jobs[purchase_id] = _Job()
            self._context.in_background(lambda: self._run(purchase_id, job, admitted))
        return self._jobs[purchase_id]

    async def carry_on(self) -> list[str]:
        """For a server that is stopping: starts what is due of the purchases that it must not leave, and names them.

        Those are past the point of paying or acting, and under way in this process or in none.
        """

        def look(tx: Transaction) -> list[tuple[str, bool]]:
            found = []
            for purchase in records.unfinished(tx, self._context.name):
                lease = lease_name(purchase.id)
                if purchase.committed and self._context.leases.is_held_here(lease):
                    found.append((purchase.id, False))
                elif purchase.committed and purchase.state == "running" and not leases.is_taken(tx, lease):
                    found.append((purchase.id, (purchase.resume_at or 0) <= tx.now))
            return found

        under_way = await self._context.store.read(look)
        for purchase_id, is_due in under_way:
            if is_due:
                self.start(purchase_id)
        return [purchase_id for purchase_id, _ in under_way]

    async def drain(self) -> None:
        """Carries on until none of those is left."""
        while await self.carry_on():  # noqa: ASYNC110 - another process may take one over
            await anyio.sleep(DRAIN_LOOK_SECONDS)

    async def wait_for(self, purchase: Purchase, seconds: float, on_step: OnStep | None = None) -> Purchase:
        note_current(purchase)
        job, told = self.start(purchase.id), 0
        with anyio.move_on_after(current_call.patience(seconds)):
            while True:
                if on_step is not None and told < len(job.steps):
                    told += 1
                    await on_step(job.steps[told - 1])
                elif job.ended:
                    break
                else:
                    await job.changed.wait()
        if isinstance(job.result, PairwardenError):
            raise job.result
        return job.result or await self._context.store.read(lambda tx: records.get(tx, purchase.id))

    async def collect(self, purchase: Purchase) -> None:
        """Notes that the caller has the outcome, so that the same request under a new quote buys anew."""
        note_current(purchase)
        await sealing.unseal(self._context, purchase.payment)  # so that an echo of it is redacted in this process too
        if purchase.has_answer:
            await anyio.lowlevel.checkpoint()  # a cancelled caller is given nothing
            with suppress(StoreUnavailable):  # unnoted, it is only replayed once more
                await self._context.store.cache(lambda tx: _close_request(tx, purchase))

    async def change(self, purchase_id: str, change: Callable[[Transaction, Purchase], T]) -> T:
        """A change from outside the flow, made while no worker has the purchase."""
        async with self._context.leases.hold(lease_name(purchase_id)):
            return await self._context.store.write(lambda tx: change(tx, records.get(tx, purchase_id)))

    async def step_in(self, purchase_id: str, steps: Callable[[Attempt], Awaitable[T]]) -> T:
        """As `change`, for steps that sign or ask a service. `start` then takes the purchase further."""
        context = self._context
        async with context.leases.hold(lease_name(purchase_id)) as lease:
            purchase = await context.store.write(lambda tx: _asked_again(tx, records.get(tx, purchase_id)))
            return await steps(Attempt(context, self.sellers[purchase.kind], lease, purchase, lambda _: None))

    def _repeat_window(self) -> float | None:
        with suppress(PairwardenError):  # broken settings must not hide a purchase that was made
            return self._context.settings.limits.repeat_window
        return None

    def earlier(self, tx: Transaction, intent: Intent) -> records.Earlier:
        has_window = bool(self._repeat_window()) and intent.idempotency_key is None
        return records.earlier(tx, self._context.name, intent, with_latest=has_window)

    def _refuse_if_ruled_out(self, tx: Transaction, seller: Seller, intent: Intent) -> None:
        """A refusal by the owner's rules comes first, since curing any other problem would not help."""
        refuse_if_frozen(tx)
        admission.affordable_amount(Allowance(tx, all_limits(tx, self._context, seller, intent)), intent, intent.price)

    def _find_or_admit(
        self, tx: Transaction, purchase_id: str, intent: Intent, details: Details, acts: bool
    ) -> tuple[Purchase | Admitted, bool]:
        context, earlier = self._context, self.earlier(tx, intent)
        if same := self._ask_again(tx, intent, self.find_same(tx, intent, earlier)):
            return same, True
        limits = all_limits(tx, context, self.sellers[intent.kind], intent)
        unpaid = repeats.reopenable(earlier, intent, tx.now)
        purchase = admission.admit(tx, context, limits, purchase_id, intent, details, unpaid, acts=acts)
        if unpaid is not None:
            return purchase, False
        return Admitted(purchase, leases.take_new(tx, lease_name(purchase.id))), False

    def _ask_again(self, tx: Transaction, intent: Intent, same: Purchase | None) -> Purchase | None:
        if same is None:
            return None
        records.add_keys(tx, same, intent.key, *intent.listing_keys)
        return _asked_again(tx, same)

    async def _see_through(self, purchase: Purchase, repeated: bool, on_step: OnStep | None) -> dict[str, Any]:
        if not purchase.finished:
            purchase = await self.wait_for(purchase, WAIT_SECONDS, on_step)
        note_current(purchase)
        notice = repeats.replay_notice(purchase, self._context.clock()) if repeated else {}
        being_retried = purchase.id in self._jobs and purchase.state in ("running", "unknown")
        if purchase.outcome is not None or purchase.failure is None or being_retried:
            result = await self.sellers[purchase.kind].present(purchase, 0)
            await self.collect(purchase)
            return result | (notice if purchase.outcome else {})
        await self.collect(purchase)
        raise failure_of(purchase, **notice if purchase.finished and purchase.committed else {})

    async def _run(self, purchase_id: str, job: _Job, admitted: Admitted | None) -> None:
        try:
            job.result = await work_on(self._context, self.sellers, purchase_id, job.note, admitted)
        except PairwardenError as error:
            logger.warning("purchase %s is interrupted: %s", purchase_id, error)
            job.result = error
        finally:
            del self._jobs[purchase_id]
            job.ended = True
            job.note()


def note_current(purchase: Purchase) -> None:
    """An error of our own must not say "not charged" of a purchase that may have gone on since it was read."""
    may_yet_pay = purchase.money != "spent" and not purchase.finished  # a free call may yet meet a 402
    current_purchase.get().seen = (purchase.id, "unknown" if may_yet_pay else purchase.charged)


def failure_of(purchase: Purchase, **details: Any) -> PairwardenError:
    """Its stored failure, as the answer to the current call."""
    assert purchase.failure is not None
    current_purchase.get().seen = (purchase.id, purchase.charged)
    error = purchase.failure.as_error()
    error.details |= without_none({"purchase_id": purchase.id, "order_id": purchase.remote_id}) | details
    return error


def _close_request(tx: Transaction, purchase: Purchase) -> None:
    """The repeat window runs from the answer, since the host may drop that."""
    if open_requests.close(tx, purchase.id) and tx.now - purchase.updated_at >= 1:
        records.touch(tx, purchase)


def _asked_again(tx: Transaction, purchase: Purchase) -> Purchase:
    if purchase.finished:
        return purchase
    after = replace(purchase, asked_at=tx.now, resume_at=tx.now)
    if (payment := purchase.payment) is not None and payment.send_until is not None:
        renewed = payment_records.save(tx, payment, replace(payment, send_until=tx.now + WANTED_SECONDS))
        after = transitions.with_payment(after, renewed)
    return records.save(tx, purchase, after)
