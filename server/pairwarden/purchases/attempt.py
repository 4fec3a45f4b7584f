"""One worker's turn at a purchase: the only writes that a seller's steps can make.

Every write checks the lease, so a worker that has been replaced cannot store a second payment, and a
payment that is not stored is never sent.
"""

import json
from collections.abc import Awaitable, Callable
from dataclasses import asdict
from decimal import Decimal
from typing import Any, NoReturn, Protocol, TypeVar

import anyio

from pairwarden.budget.approvals import write_if_approved
from pairwarden.budget.limits import Allowance, Limit, owner_limits
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError, StoreUnavailable
from pairwarden.payments.transfer import SignedTransfer, take_nonce
from pairwarden.payments.x402 import Authorization
from pairwarden.purchases import admission, records, settlement
from pairwarden.purchases.records import Intent, Purchase
from pairwarden.redaction import scrub_json
from pairwarden.store import audit
from pairwarden.store.leases import Lease, LeaseLost
from pairwarden.store.transaction import Transaction

# Nobody expects a door to open, or money to leave, long after they asked and went away.
WANTED_FOR_SECONDS = 15 * 60
KEEP_RESULT_SECONDS = 10 * 60

Payment = Authorization | SignedTransfer
P = TypeVar("P", Authorization, SignedTransfer)

_PAYMENT_TYPES: dict[str, type[Payment]] = {"x402": Authorization, "transfer": SignedTransfer}


class Seller(Protocol):
    """One kind of purchase: what limits it, its steps, and how its outcome reads."""

    def limits(self, tx: Transaction, intent: Intent) -> list[Limit]:
        """Any that apply besides the owner's."""

    async def prepare(self, intent: Intent) -> None:
        """Refuses what would fail anyway, before anything is held or created."""

    async def advance(self, attempt: "Attempt") -> None:
        """Goes on from `attempt.purchase.step` to the end, reading the remote state first if it may have moved."""

    def present(self, purchase: Purchase, offset: int) -> dict[str, Any]:
        """The result for the model, of a purchase that is delivered or still running."""


def all_limits(tx: Transaction, context: AgentContext, seller: Seller, intent: Intent) -> list[Limit]:
    context.confirm_standing(tx)
    return owner_limits(context.name, context.settings) + seller.limits(tx, intent)


async def stored_payment(context: AgentContext, purchase: Purchase) -> Payment | None:
    """Loading it also marks it for redaction."""
    if purchase.sealed_payment is None:
        return None
    fields = json.loads((await context.vault.open()).unseal(f"payment of {purchase.id}", purchase.sealed_payment))
    return _PAYMENT_TYPES[fields.pop("type")](**fields)


class Attempt:
    def __init__(
        self,
        context: AgentContext,
        seller: Seller,
        lease: Lease,
        purchase: Purchase,
        on_step: Callable[[str], None],
    ) -> None:
        self.context = context
        self.purchase = purchase
        self._seller = seller
        self._lease = lease
        self._on_step = on_step

    @property
    def still_wanted(self) -> bool:
        return self.context.clock() - self.purchase.asked_at <= WANTED_FOR_SECONDS

    async def payment(self) -> Payment | None:
        return await stored_payment(self.context, self.purchase)

    async def step(self, name: str, *, committed: bool | None = None, **progress: Any) -> None:
        """Call it before sending what the step names. `committed` marks a request that cannot be taken back."""
        await self.write(lambda tx, purchase: self._step(tx, purchase, name, committed, progress))

    async def keep_answer(self, name: str, **progress: Any) -> None:
        """A step that records what a seller answered, when delivery takes more steps."""
        await self._write_patiently(lambda tx, purchase: self._step(tx, purchase, name, None, progress))

    async def claim(self, name: str, remote_id: str) -> bool:
        """Ties the seller's record to this purchase. False if another purchase has it."""

        def claim(tx: Transaction, purchase: Purchase) -> Purchase:
            if records.find(tx, purchase.agent, remote_id) is not None:
                return purchase
            return self._step(tx, records.change(tx, purchase, remote_id=remote_id), name, None, {})

        await self.write(claim)
        return self.purchase.remote_id == remote_id

    async def agree(self, price: Decimal, terms: dict[str, Any]) -> None:
        """Checks the real price against limits and approval, and holds exactly that. Call it before signing."""

        def agree(tx: Transaction, purchase: Purchase) -> Purchase:
            if purchase.committed:
                raise AssertionError("the hold of a committed purchase must not change")
            limits = all_limits(tx, self.context, self._seller, purchase.intent)
            amount = admission.reserve(tx, self.context, limits, purchase.id, purchase.intent, price)
            progress = purchase.progress | {"terms": terms}
            return records.change(tx, purchase, amount=amount, money="held" if amount else "none", progress=progress)

        await self.write_if_approved(agree)

    async def refusal_by_limits(self) -> PairwardenError | None:
        """What our own limits would now say to this purchase, if they would refuse it."""

        def check(tx: Transaction) -> PairwardenError | None:
            intent = self.purchase.intent
            limits = all_limits(tx, self.context, self._seller, intent)
            try:
                admission.affordable_amount(Allowance(tx, limits, apart_from=self.purchase.id), intent, intent.price)
            except PairwardenError as refusal:
                return refusal
            return None

        return await self.context.store.read(check)

    async def pay_once(self, name: str, price: Decimal, terms: dict[str, Any], sign: Callable[[], Awaitable[P]]) -> P:
        """Holds, signs and stores, in that order. From then on `payment()` gives these same bytes."""
        await self.agree(price, terms)
        payment = await sign()
        kind = next(kind for kind, known in _PAYMENT_TYPES.items() if isinstance(payment, known))
        content = json.dumps({"type": kind, **asdict(payment)}).encode()
        sealed = (await self.context.vault.open()).seal(f"payment of {self.purchase.id}", content)

        def store(tx: Transaction, purchase: Purchase) -> Purchase:
            if isinstance(payment, SignedTransfer):
                take_nonce(tx, payment, purchase.id)
            expiry = {"valid_before": payment.valid_before if isinstance(payment, Authorization) else 0}
            return self._step(tx, records.change(tx, purchase, sealed_payment=sealed), name, True, expiry)

        await self.write(store)
        return payment

    async def paid(self, by: str, transaction: str | None = None) -> None:
        await self.write(lambda tx, purchase: settlement.spend(tx, purchase, by, transaction))

    async def deliver(self, outcome: dict[str, Any], transaction: str | None = None) -> None:
        """Stores the result on arrival, since a seller may never send it again, and settles the hold."""

        def deliver(tx: Transaction, purchase: Purchase) -> Purchase:
            if purchase.committed:
                purchase = settlement.spend(tx, purchase, "delivery", transaction)
            elif purchase.money == "held":
                purchase = settlement.release(tx, purchase, "delivery")
            purchase = records.change(tx, purchase, outcome=scrub_json(outcome), error=None)
            return self._step(tx, purchase, "delivered", None, {})

        await self._write_patiently(deliver)

    async def give_up(self, error: PairwardenError, *, nothing_moved: str | None = None) -> NoReturn:
        """Ends it for good. A committed purchase counts as paid, unless `nothing_moved` names a sure witness."""

        def give_up(tx: Transaction, purchase: Purchase) -> Purchase:
            if nothing_moved or not purchase.committed:
                purchase = settlement.release(tx, purchase, nothing_moved or "failure")
            else:
                purchase = settlement.spend(tx, purchase, "seller")
            return settlement.fail(tx, purchase, error, closed=True)

        await self.write(give_up)
        raise error

    async def write(self, change: Callable[[Transaction, Purchase], Purchase], *, durable: bool = True) -> None:
        self.purchase = await self.context.store.write(self._fenced(change), durable=durable)
        self._on_step(self.purchase.step)

    async def _write_patiently(self, change: Callable[[Transaction, Purchase], Purchase]) -> None:
        """For a seller's answer, which may be the only copy: a locked or full store gets time to recover."""
        deadline = anyio.current_time() + KEEP_RESULT_SECONDS
        while True:
            try:
                return await self.write(change)
            except StoreUnavailable as error:
                if isinstance(error, LeaseLost) or anyio.current_time() > deadline:
                    raise
            await anyio.sleep(1)

    async def write_if_approved(self, change: Callable[[Transaction, Purchase], Purchase]) -> None:
        self.purchase = await write_if_approved(self.context, self._fenced(change))

    def _fenced(self, change: Callable[[Transaction, Purchase], Purchase]) -> Callable[[Transaction], Purchase]:
        def work(tx: Transaction) -> Purchase:
            self._lease.check(tx)
            return change(tx, self.purchase)

        return work

    def _step(
        self, tx: Transaction, purchase: Purchase, name: str, committed: bool | None, progress: dict[str, Any]
    ) -> Purchase:
        if committed and not purchase.committed:
            self.context.confirm_standing(tx)  # a revoked agent starts nothing; what it has started must finish
        if name != purchase.step:
            audit.record(tx, purchase.agent, "purchase.step", purchase.id, step=name)
        committed = purchase.committed if committed is None else committed
        return records.change(tx, purchase, step=name, committed=committed, progress=purchase.progress | progress)
