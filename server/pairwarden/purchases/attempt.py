"""One worker's turn at a purchase: the only writes that a seller's steps can make.

- Every write checks the lease, so a worker that has been replaced cannot store a second payment.
- A payment is signed in memory, and handed over only once it is stored. The write that stores it checks every limit.
- `note` costs nothing: what it is told travels with the next write, and a crash before that loses it.
"""

from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from typing import Any, NoReturn, TypeVar

import anyio

from pairwarden.budget.allowance import Allowance
from pairwarden.budget.approvals import write_if_approved
from pairwarden.context import AgentContext
from pairwarden.errors import NeverSent, PairwardenError, StoreUnavailable
from pairwarden.payments import sealing
from pairwarden.payments.terms import Terms
from pairwarden.payments.way import Fate, Finding, Payment, Way
from pairwarden.purchases import admission, records, transitions
from pairwarden.purchases.machine import WANTED_SECONDS, Event, Stage
from pairwarden.purchases.purchase import Details, Purchase
from pairwarden.redaction import scrub_json
from pairwarden.store import audit
from pairwarden.store.freeze import refuse_if_frozen
from pairwarden.store.leases import Lease, LeaseLost
from pairwarden.store.transaction import Transaction

KEEP_RESULT_SECONDS = 10 * 60

P = TypeVar("P", bound=Payment | None)
Change = Callable[[Transaction, Purchase], Purchase]


class ClaimedByAnother(NeverSent):
    def __init__(self) -> None:
        super().__init__("UPSTREAM_UNAVAILABLE", "The seller answered with an order of another purchase.")


async def stored_payment(context: AgentContext, purchase: Purchase) -> Payment | None:
    """Loading it also marks it for redaction."""
    if purchase.sealed_payment is None:
        return None
    return await sealing.unseal(context, purchase.id, purchase.sealed_payment)


def _claim(tx: Transaction, purchase: Purchase) -> None:
    """A purchase that stopped before paying gives its order up."""
    if (other := records.find(tx, purchase.agent, purchase.remote_id or "")) is not None:
        if other.stage is not Stage.DROPPED:
            raise ClaimedByAnother
        records.change(tx, other, remote_id=None)


class Attempt:
    def __init__(
        self,
        context: AgentContext,
        seller: admission.SellerLimits,
        lease: Lease,
        purchase: Purchase,
        on_step: Callable[[str], None],
        *,
        is_first: bool = False,
    ) -> None:
        self.context = context
        self.purchase = purchase
        self.is_first = is_first  # nothing was sent for it before the current `advance`
        self._seller = seller
        self._lease = lease
        self._on_step = on_step
        self._noted: dict[str, Any] = {}
        self._steps: list[str] = []
        self._payment: Payment | None = None
        self._final: Finding | None = None

    @property
    def still_wanted(self) -> bool:
        return self.context.clock() - self.purchase.asked_at <= WANTED_SECONDS

    @property
    def has_unsaved_claim(self) -> bool:
        return "remote_id" in self._noted

    async def payment(self) -> Payment | None:
        if self.purchase.sealed_payment is None:
            return None
        self._payment = self._payment or await stored_payment(self.context, self.purchase)
        return self._payment

    async def finding(self, hint: str | None = None, *, patient: bool = False) -> Finding:
        """What the chain says of the stored payment. `hint` is the transaction that the seller named."""
        if self._final is not None or (payment := await self.payment()) is None:
            return self._final or Finding(Fate.UNTRACEABLE)
        found = await (payment.final_fate if patient else payment.fate)(self.context, hint)
        self._final = found if found.fate.is_final else None
        return found

    def note(self, step: str | None = None, details: Details | None = None, *, remote_id: str | None = None) -> None:
        """`remote_id` ties the seller's record to this purchase. The next write raises if another purchase has it."""
        given: dict[str, Any] = {"step": step, "details": details, "remote_id": remote_id}
        changes = {name: value for name, value in given.items() if value not in (None, getattr(self.purchase, name))}
        if step is not None and "step" in changes:
            self._steps.append(step)
            self._on_step(step)
        self._noted |= changes
        self.purchase = replace(self.purchase, **changes)

    async def save(self, *, durable: bool = False) -> None:
        await self.write(lambda _, purchase: purchase, durable=durable)

    async def keep_answer(self, step: str, details: Details) -> None:
        """Records what a seller answered, when delivery takes more steps."""
        self.note(step, details)
        await self._write_patiently(lambda _, purchase: purchase, durable=True)

    async def act(self, step: str) -> None:
        """Call it before sending a free request that cannot be taken back. Any hold is freed."""
        self.note(step)
        if self.purchase.stage is Stage.OPEN:
            await self.write(lambda tx, purchase: self._commit(tx, purchase, Event.ACT, by="free"))

    async def charge(self, step: str, details: Details) -> None:
        """Call it before sending a request for which the seller will take what is held from an account."""
        self.note(step, details)
        await self.write(lambda tx, purchase: self._commit(tx, purchase, Event.SIGN))

    async def take_back(self) -> None:
        """What was committed to is known to have had no effect."""
        if self.purchase.committed:
            await self.move(Event.TAKE_BACK, durable=self.purchase.costs, sealed_payment=None, payment_expires_at=None)
            self._payment = self._final = None

    async def agree(self, terms: Terms | None) -> None:
        """Checks the real terms against limits and approval, and holds exactly that. None: it turns out to be free."""
        await self.write_if_approved(
            lambda tx, purchase: records.change(tx, purchase, amount=self._reserve(tx, purchase, terms), terms=terms)
        )

    async def pay(self, way: Way[P], step: str = "paying") -> P:
        """Holds, signs and stores. From then on `payment()` gives these same bytes."""
        if self.purchase.stage is Stage.OPEN and way.terms.amount > self.purchase.amount:
            await self.agree(way.terms)  # so that a wallet is not even asked to sign past a limit
        async with way.turn():
            payment = await way.sign(self.purchase.id)
            sealed = None if payment is None else await sealing.seal(self.context, self.purchase.id, payment)

            def store(tx: Transaction, purchase: Purchase) -> Purchase:
                agreed: dict[str, Any] = {"terms": way.terms}
                if purchase.stage is Stage.OPEN:
                    purchase = replace(purchase, amount=self._reserve(tx, purchase, way.terms))
                    agreed["amount"] = purchase.amount
                else:
                    self._refuse_if_stopped(tx)
                if payment is None:
                    return transitions.apply(tx, purchase, Event.ASK_OWNER, **agreed)
                payment.reserve(tx, purchase.id)
                audit.record(tx, purchase.agent, "signature", purchase.id, what=payment.what, **way.terms.as_dict())
                agreed |= {"sealed_payment": sealed, "payment_expires_at": payment.expires_at}
                return transitions.apply(tx, purchase, Event.SIGN, signatures=purchase.signatures + 1, **agreed)

            self.note(step)
            await self.write_if_approved(store)
        self._payment = payment
        return payment

    async def refusal_by_limits(self) -> PairwardenError | None:
        """What our own limits would now say to this purchase, if they would refuse it."""

        def check(tx: Transaction) -> PairwardenError | None:
            intent = self.purchase.intent
            limits = admission.all_limits(tx, self.context, self._seller, intent)
            try:
                admission.affordable_amount(Allowance(tx, limits, apart_from=self.purchase.id), intent, intent.price)
            except PairwardenError as refusal:
                return refusal
            return None

        return await self.context.store.read(check)

    async def paid(self, by: str, transaction: str | None = None) -> None:
        if self.purchase.can(Event.CONFIRM):
            await self.move(Event.CONFIRM, by=by, transaction=transaction)

    async def deliver(self, outcome: dict[str, Any], transaction: str | None = None, *, closes: bool = False) -> None:
        """Stores the result on arrival, since a seller may never send it again. `closes`: no step is left after it."""
        payment, went_unused = await self.payment(), False
        if self.purchase.stage is Stage.PAID and self.purchase.agreed.transaction:
            transaction = None
        if payment is not None and not payment.trusts_seller and self.purchase.can(Event.CONFIRM):
            found = await self.finding(transaction)
            went_unused, transaction = found.fate.is_unused, found.transaction or transaction
            closes = closes and found.fate.is_final

        def deliver(tx: Transaction, purchase: Purchase) -> Purchase:
            if went_unused:
                purchase = transitions.apply(tx, purchase, Event.ACT, by="chain")
            stored = scrub_json(outcome)
            purchase = transitions.apply(
                tx, purchase, Event.DELIVER, by="delivery", transaction=transaction, outcome=stored
            )
            audit.record(tx, purchase.agent, "purchase.step", purchase.id, step=purchase.step)
            return transitions.apply(tx, purchase, Event.FINISH) if closes else purchase

        await self._write_patiently(deliver, durable=self.purchase.costs or self.purchase.intent.physical)

    async def give_up(self, error: PairwardenError, *, nothing_moved: str | None = None) -> NoReturn:
        """Ends it for good. A committed purchase counts as paid, unless `nothing_moved` says who knows better."""
        if nothing_moved or not self.purchase.committed:
            await self.move(Event.CLEAR, by=nothing_moved or "failure", error=error)
        else:
            await self.move(Event.GIVE_UP, by="seller", error=error)
        raise error

    async def move(self, event: Event, *, durable: bool = True, **changes: Any) -> None:
        await self.write(lambda tx, purchase: transitions.apply(tx, purchase, event, **changes), durable=durable)

    async def write(self, change: Change, *, durable: bool = True) -> None:
        self._take(await self.context.store.write(self._fenced(change), durable=durable))

    async def write_if_approved(self, change: Change) -> None:
        self._take(await write_if_approved(self.context, self._fenced(change)))

    def forget_claim(self) -> None:
        del self._noted["remote_id"]
        self.purchase = replace(self.purchase, remote_id=None)

    async def _write_patiently(self, change: Change, *, durable: bool) -> None:
        """For a seller's answer, which may be the only copy: a locked or full store gets time to recover."""
        deadline = anyio.current_time() + KEEP_RESULT_SECONDS
        while True:
            try:
                return await self.write(change, durable=durable)
            except StoreUnavailable as error:
                if isinstance(error, LeaseLost) or anyio.current_time() > deadline:
                    raise
            await anyio.sleep(1)

    def _take(self, purchase: Purchase) -> None:
        self._lease.is_released |= purchase.finished
        self.purchase, self._noted, self._steps = purchase, {}, []
        self._on_step(purchase.step)

    def _fenced(self, change: Change) -> Callable[[Transaction], Purchase]:
        def work(tx: Transaction) -> Purchase:
            purchase = self.purchase
            if not self._lease.is_released:
                self._lease.check(tx)
            if self.has_unsaved_claim:
                _claim(tx, purchase)
            for step in self._steps:
                audit.record(tx, purchase.agent, "purchase.step", purchase.id, step=step)
            purchase = change(tx, records.change(tx, purchase, **self._noted) if self._noted else purchase)
            if purchase.finished:
                self._lease.release(tx)
            return purchase

        return work

    def _reserve(self, tx: Transaction, purchase: Purchase, terms: Terms | None) -> Decimal:
        """What is held from now on. It checks all that `_refuse_if_stopped` does, and every limit."""
        if purchase.committed:
            raise AssertionError("the hold of a committed purchase must not change")
        limits = admission.all_limits(tx, self.context, self._seller, purchase.intent)
        real = terms or Terms(amount=Decimal(0), currency=purchase.intent.currency)
        return admission.reserve(tx, self.context, limits, purchase.id, purchase.intent, real, purchase.amount)

    def _commit(self, tx: Transaction, purchase: Purchase, event: Event, **changes: Any) -> Purchase:
        self._refuse_if_stopped(tx)
        return transitions.apply(tx, purchase, event, **changes)

    def _refuse_if_stopped(self, tx: Transaction) -> None:
        refuse_if_frozen(tx)
        self.context.confirm_standing(tx)  # a revoked agent starts nothing; what it has started must finish
