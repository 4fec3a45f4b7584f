"""Buying, as a caller sees it. The work runs in a task of its own, so no cancelled call can cut it short."""

import logging
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

import anyio

from pairwarden.budget.approvals import write_if_approved
from pairwarden.budget.limits import Allowance
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, StoreUnavailable
from pairwarden.purchases import admission, records
from pairwarden.purchases.attempt import Seller, all_limits, stored_payment
from pairwarden.purchases.records import Intent, Purchase
from pairwarden.purchases.worker import lease_name, work_on
from pairwarden.store.freeze import refuse_if_frozen
from pairwarden.store.transaction import Transaction
from pairwarden.text import without_none

WAIT_SECONDS = 38.0
ANSWER_SECONDS = 3.0  # kept free before the caller's deadline, to answer "pending" in
BUY_AGAIN = "This repeats an earlier purchase, and nothing more was paid. To buy again, use a new idempotency_key."

OnStep = Callable[[str], Awaitable[None]]
T = TypeVar("T")
logger = logging.getLogger(__name__)


@dataclass
class _Job:
    steps: list[str] = field(default_factory=list)
    changed: anyio.Event = field(default_factory=anyio.Event)
    ended: bool = False
    failure: PairwardenError | None = None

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

    async def buy(self, intent: Intent, on_step: OnStep | None = None) -> dict[str, Any]:
        """Starts, resumes or replays the purchase, and waits for it as long as a caller can."""
        context, seller = self._context, self.sellers[intent.kind]
        if await context.store.read(lambda tx: self._find_or_vet(tx, seller, intent)) is None:
            await seller.prepare(intent)
        purchase, repeated = await write_if_approved(context, lambda tx: self._find_or_admit(tx, seller, intent))
        return await self._see_through(purchase, repeated, on_step)

    async def resume(self, intent: Intent, on_step: OnStep | None = None) -> dict[str, Any] | None:
        """As `buy`, but None unless the call repeats a purchase. It needs no price, so nobody is asked for one."""
        store, agent = self._context.store, self._context.name
        if await store.read(lambda tx: admission.find_same(tx, agent, intent)) is None:
            return None
        purchase = await store.write(lambda tx: self._ask_again(tx, intent))
        return None if purchase is None else await self._see_through(purchase, True, on_step)

    def start(self, purchase_id: str) -> _Job:
        """Takes the purchase up in the background, unless this process already has."""
        if purchase_id not in self._jobs:
            job = self._jobs[purchase_id] = _Job()
            self._context.in_background(lambda: self._run(purchase_id, job))
        return self._jobs[purchase_id]

    async def wait_for(self, purchase: Purchase, seconds: float, on_step: OnStep | None = None) -> Purchase:
        job, told = self.start(purchase.id), 0
        deadline = min(anyio.current_time() + seconds, anyio.current_effective_deadline() - ANSWER_SECONDS)
        with anyio.CancelScope(deadline=deadline):
            while True:
                if on_step is not None and told < len(job.steps):
                    told += 1
                    await on_step(job.steps[told - 1])
                elif job.ended:
                    break
                else:
                    await job.changed.wait()
        with _outcome_unread(purchase):
            if job.failure is not None:
                raise job.failure
            return await self._context.store.read(lambda tx: records.get(tx, purchase.id))

    async def collect(self, purchase: Purchase) -> None:
        """Notes that the caller has the outcome, so that the same request under a new quote buys anew."""
        with _outcome_unread(purchase):
            await stored_payment(self._context, purchase)  # so that an echo of it is redacted in this process too
        if not purchase.collected and (purchase.finished or purchase.outcome is not None):
            await anyio.lowlevel.checkpoint()  # a cancelled caller is given nothing
            with suppress(StoreUnavailable):  # unnoted, it is only replayed once more
                await self._context.store.cache(lambda tx: records.change(tx, purchase, collected=True))

    async def settle(self, purchase_id: str, change: Callable[[Transaction, Purchase], T]) -> T:
        """A change from outside the flow, made while no worker has the purchase."""
        async with self._context.leases.hold(lease_name(purchase_id)):
            return await self._context.store.write(lambda tx: change(tx, records.get(tx, purchase_id)))

    def _find_or_vet(self, tx: Transaction, seller: Seller, intent: Intent) -> Purchase | None:
        same = admission.find_same(tx, self._context.name, intent)
        if same is None:
            refuse_if_frozen(tx)
            allowance = Allowance(tx, all_limits(tx, self._context, seller, intent))
            admission.affordable_amount(allowance, intent, intent.price)
        return same

    def _find_or_admit(self, tx: Transaction, seller: Seller, intent: Intent) -> tuple[Purchase, bool]:
        if same := self._ask_again(tx, intent):
            return same, True
        return admission.admit(tx, self._context, all_limits(tx, self._context, seller, intent), intent), False

    def _ask_again(self, tx: Transaction, intent: Intent) -> Purchase | None:
        if (same := admission.find_same(tx, self._context.name, intent)) is None:
            return None
        records.give_name(tx, same, intent.name)
        return same if same.finished else records.change(tx, same, asked_at=tx.now)

    async def _see_through(self, purchase: Purchase, repeated: bool, on_step: OnStep | None) -> dict[str, Any]:
        if not purchase.finished:
            purchase = await self.wait_for(purchase, WAIT_SECONDS, on_step)
        result = await self._hand_over(purchase, repeated)
        return result | ({"replayed": True, "note": BUY_AGAIN} if repeated and purchase.outcome else {})

    async def _hand_over(self, purchase: Purchase, repeated: bool) -> dict[str, Any]:
        await self.collect(purchase)
        being_retried = purchase.id in self._jobs and purchase.state in ("running", "unknown")
        if purchase.outcome is not None or purchase.error is None or being_retried:
            return self.sellers[purchase.kind].present(purchase, 0)
        error = PairwardenError.from_dict(purchase.error)
        error.details |= without_none({"purchase_id": purchase.id, "order_id": purchase.remote_id})
        if repeated and purchase.finished:
            error.details |= {"replayed": True, "note": BUY_AGAIN}
        raise error

    async def _run(self, purchase_id: str, job: _Job) -> None:
        try:
            await work_on(self._context, self.sellers, purchase_id, job.note)
        except PairwardenError as error:
            logger.warning("purchase %s is interrupted: %s", purchase_id, error)
            job.failure = error
        finally:
            del self._jobs[purchase_id]
            job.ended = True
            job.note()


@contextmanager
def _outcome_unread(purchase: Purchase) -> Iterator[None]:
    """A failure of our own must not say "not charged" of a purchase that may have gone on since it was read."""
    try:
        yield
    except PairwardenError as error:
        may_pay = purchase.money != "spent" and not purchase.finished  # a free call may yet meet a 402
        error.charged = "unknown" if may_pay else purchase.charged
        error.details |= {"purchase_id": purchase.id}
        raise
