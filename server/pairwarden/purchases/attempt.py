"""One worker's turn at a purchase: the only writes that a seller's steps can make.

- Every write checks the lease, so a worker that has been replaced cannot store a second payment.
- A payment is signed in memory, and handed over only once it is stored. The write that stores it checks every limit.
- `note` costs nothing: what it is told travels with the next write, and a crash before that loses it.
"""

from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from typing import NoReturn

import anyio

from pairwarden.budget.allowance import Allowance
from pairwarden.budget.approvals import write_if_approved
from pairwarden.context import AgentContext
from pairwarden.errors import NeverSent, PairwardenError, StoreUnavailable
from pairwarden.payments import records as payment_records
from pairwarden.payments import sealing, sender, tracking
from pairwarden.payments.method import PaymentHeader, PaymentMethod, SignedPayment, TransferProof
from pairwarden.payments.payment import FIRST_PAUSE, MethodName, Payment, Purpose
from pairwarden.payments.status import Doubt, PaymentStatus, StatusCheck, Witness
from pairwarden.payments.terms import Terms
from pairwarden.purchases import admission, errors, payment_changes, records, transitions
from pairwarden.purchases.machine import WANTED_SECONDS, Event, Stage
from pairwarden.purchases.purchase import Details, Purchase
from pairwarden.redaction import scrub_json
from pairwarden.results import Outcome, room
from pairwarden.store import audit
from pairwarden.store.freeze import refuse_if_frozen
from pairwarden.store.leases import Lease, LeaseLost
from pairwarden.store.transaction import Transaction
from pairwarden.text import new_id, quoted

KEEP_RESULT_SECONDS = 10 * 60

Change = Callable[[Transaction, Purchase], Purchase]


class ClaimedByAnother(NeverSent):
    def __init__(self) -> None:
        super().__init__("UPSTREAM_UNAVAILABLE", "The seller answered with an order of another purchase.")


def _claim(tx: Transaction, purchase: Purchase) -> None:
    """A purchase that stopped before paying gives its order up, unless the owner may yet pay it."""
    if (other := records.find(tx, purchase.agent, purchase.remote_id or "")) is not None:
        if other.stage is not Stage.DROPPED or other.lapsed_request:
            raise ClaimedByAnother
        records.save(tx, other, replace(other, remote_id=None))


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
        self.purchase = self._stored = purchase
        self.is_first = is_first  # nothing was sent for it before the current `advance`
        self._seller = seller
        self._lease = lease
        self._on_step = on_step
        self._steps: list[str] = []
        self._signed: dict[str, SignedPayment | None] = {}  # by the payment's id

    @property
    def still_wanted(self) -> bool:
        return self.context.clock() - self.purchase.asked_at <= WANTED_SECONDS

    @property
    def has_unsaved_notes(self) -> bool:
        return self.purchase is not self._stored

    @property
    def has_unsaved_claim(self) -> bool:
        return self.purchase.remote_id not in (None, self._stored.remote_id)

    def note(self, step: str | None = None, details: Details | None = None, *, remote_id: str | None = None) -> None:
        """`remote_id` ties the seller's record to this purchase. The next write raises if another purchase has it."""
        purchase = self.purchase
        if step is not None and step != purchase.step:
            self._steps.append(step)
            self._on_step(step)
            purchase = replace(purchase, step=step)
        if details is not None and details != purchase.details:
            purchase = replace(purchase, details=details)
        self.purchase = replace(purchase, remote_id=remote_id or purchase.remote_id)

    def forget_claim(self) -> None:
        self.purchase = replace(self.purchase, remote_id=self._stored.remote_id)

    async def save(self, *, durable: bool = False) -> None:
        await self.write(lambda _, purchase: purchase, durable=durable)

    async def keep_answer(self, step: str, details: Details) -> None:
        """Records what a seller answered, when delivery takes more steps."""
        self.note(step, details)
        await self._write_patiently(lambda _, purchase: purchase, durable=True)

    # Committing.

    async def agree(self, terms: Terms | None) -> None:
        """Checks the real terms against limits and approval, and holds exactly that. None: it turns out to be free."""
        await self.write_if_approved(lambda tx, purchase: self._reserve(tx, purchase, terms))

    async def act(self, step: str) -> None:
        """Call it before sending a free request that cannot be taken back. Any hold is freed."""

        def commit(tx: Transaction, purchase: Purchase) -> Purchase:
            refuse_if_frozen(tx)
            admission.check_lists(
                admission.all_limits(tx, self.context, self._seller, purchase.intent), purchase.intent
            )
            return transitions.apply(tx, purchase, Event.COMMIT, by="free")

        self.note(step)
        if self.purchase.stage is Stage.OPEN:
            await self.write(commit)

    async def pay(self, method: PaymentMethod, step: str = "paying") -> None:
        """Holds, signs and stores. From then on `present` gives these same bytes.

        It takes the place of a payment that the owner was asked to make.
        """
        context, terms, purchase_id = self.context, method.terms, self.purchase.id
        if self.purchase.stage is Stage.OPEN and terms.amount > self.purchase.amount:
            await self.agree(terms)  # so that a wallet is not even asked to sign past a limit
        number, until = len(self.purchase.payments) + 1, self.purchase.asked_at + WANTED_SECONDS
        async with sender.signing(
            context, method, Purpose.PURCHASE, purchase_id, number=number, send_until=until
        ) as draft:

            def store(tx: Transaction, purchase: Purchase) -> Purchase:
                if purchase.stage is Stage.OPEN:
                    purchase = self._reserve(tx, purchase, terms)
                else:
                    self._refuse_if_stopped(tx)
                if draft.signed is not None:
                    audit.record(
                        tx, purchase.agent, "signature", purchase.id, what=draft.signed.what, **terms.as_dict()
                    )
                return _commit(tx, purchase, draft.store)

            self.note(step)
            await self.write_if_approved(store)
        self._signed[draft.payment.id] = draft.signed

    async def charge(self, step: str, details: Details, terms: Terms, sealed_request: bytes) -> None:
        """Call it before sending a request for which the seller will take what is held from an account."""
        about = (Purpose.PURCHASE, self.purchase.id, len(self.purchase.payments) + 1, MethodName.CREDITS, terms)
        payment = Payment(new_id("pay"), self.context.name, *about, PaymentStatus.SUBMITTED, self.context.clock())

        def commit(tx: Transaction, purchase: Purchase) -> Purchase:
            self._refuse_if_stopped(tx)
            return _commit(tx, purchase, lambda tx: payment_records.add(tx, replace(payment, sealed=sealed_request)))

        self.note(step, details)
        await self.write(commit)

    async def take_back(self) -> None:
        """What was committed to is known to have had no effect. A hold that has been freed must be taken anew."""

        def take_back(tx: Transaction, purchase: Purchase) -> Purchase:
            after = purchase if purchase.money == "held" else replace(purchase, amount=Decimal(0))
            return transitions.store(tx, purchase, transitions.moved(_turned_away(after), Event.TAKE_BACK))

        if self.purchase.committed:
            await self.write(take_back, durable=self.purchase.costs)

    # The payment.

    async def present(self) -> PaymentHeader | TransferProof | None:
        """What the seller is given. None if there is nothing to give, or the owner has yet to pay."""
        if (payment := self.purchase.payment) is None or payment.status.moved_nothing:
            return None
        if (signed := await self._unsealed(payment)) is not None:
            return signed.present(payment)
        return TransferProof(payment.transaction, payment.payer) if payment.transaction else None

    async def send_payment(self) -> None:
        """Sends a payment that does not travel with its request, and raises unless it settles."""
        payment = self.purchase.payment
        if payment is None or not (payment.method.is_transfer and payment.status.is_unresolved):
            return
        await self._record(check := await sender.broadcast_and_confirm(self.context, payment))
        if self.purchase.payment_status is not PaymentStatus.SETTLED:
            raise errors.not_mined(payment, check)

    async def stop_sending(self) -> None:
        """Nothing can be had for it any more, so a transfer that has not left is not sent unasked."""

        def stop(tx: Transaction, purchase: Purchase) -> Purchase:
            assert purchase.payment is not None
            kept_back = payment_records.save(tx, purchase.payment, replace(purchase.payment, send_until=None))
            return transitions.with_payment(purchase, kept_back)

        if self.purchase.payment is not None and self.purchase.payment.send_until is not None:
            await self.write(stop)

    async def check_payment(self, *, patient: bool = False) -> PaymentStatus | Doubt:
        """Asks the chain, and stores what it shows."""
        if (payment := self.purchase.payment) is None or not payment.method.can_be_checked:
            return Doubt.NO_NODE
        await self._record(
            check := await (tracking.check_patiently if patient else tracking.check)(self.context, payment)
        )
        return check.result

    async def hear_from_seller(self, transaction: str | None, *, says_paid: bool) -> None:
        """Stores what a seller says of the payment, where that is news."""
        payment = await self._by_sellers_word(transaction, says_paid)
        if payment is not None and payment != self.purchase.payment:
            await self.write(
                lambda tx, purchase: transitions.store(tx, purchase, transitions.with_payment(purchase, payment))
            )

    async def refusal_by_limits(self) -> PairwardenError | None:
        """What our own limits would now say to this purchase, if they would refuse it."""

        def check(tx: Transaction) -> PairwardenError | None:
            intent = self.purchase.intent
            try:
                limits = admission.all_limits(tx, self.context, self._seller, intent)
                admission.affordable_amount(Allowance(tx, limits, apart_from=self.purchase.id), intent, intent.price)
            except PairwardenError as refusal:
                return refusal
            return None

        return await self.context.store.read(check)

    # Ending.

    async def deliver(
        self, outcome: Outcome, transaction: str | None = None, *, says_paid: bool = True, closes: bool = False
    ) -> None:
        """Stores the result on arrival, since a seller may never send it again. `closes`: no step is left after it."""
        payment = await self._by_sellers_word(transaction, says_paid)
        if payment is not None and payment.status.is_unresolved and payment.method.can_be_checked:
            now = self.context.clock()
            soon = replace(payment, check_at=now + FIRST_PAUSE, checks=0)
            payment = soon.after_check(await tracking.check(self.context, payment), now) if says_paid else soon
        clean = Outcome.from_dict(scrub_json(outcome.as_dict()))

        def deliver(tx: Transaction, purchase: Purchase) -> Purchase:
            after = replace(transitions.with_payment(purchase, payment) if payment else purchase, outcome=clean)
            after = transitions.store(tx, purchase, transitions.moved(after, Event.DELIVER), by="free")
            audit.record(tx, after.agent, "purchase.step", after.id, step=after.step)
            return transitions.apply(tx, after, Event.FINISH) if closes else after

        await self._write_patiently(deliver, durable=self.purchase.costs or self.purchase.intent.physical)

    async def finish(self, transaction: str | None) -> None:
        """Closes a delivered purchase, with the transaction that the seller names only now."""

        def finish(tx: Transaction, purchase: Purchase) -> Purchase:
            after, payment = purchase, purchase.payment
            if payment is not None and payment.transaction is None:
                after = transitions.with_payment(purchase, replace(payment, transaction=quoted(transaction, 200)))
            return transitions.store(tx, purchase, transitions.moved(after, Event.FINISH))

        await self.write(finish, durable=False)

    async def give_up(self, error: PairwardenError, *, nothing_moved: bool = False) -> NoReturn:
        """Ends it for good. A committed purchase counts as paid, unless the seller's own figures show otherwise."""
        payment = self.purchase.payment
        if payment is not None and not nothing_moved and _awaits_word(payment):
            payment = await self._settled_by_seller(payment)

        def give_up(tx: Transaction, purchase: Purchase) -> Purchase:
            if nothing_moved or not purchase.committed:
                return transitions.store(
                    tx, purchase, transitions.moved(_turned_away(purchase), Event.CLEAR, error), by="failure"
                )
            after = transitions.with_payment(purchase, payment) if payment else purchase
            return transitions.store(tx, purchase, transitions.moved(after, Event.GIVE_UP, error))

        await self.write(give_up)
        raise error

    # Writing.

    async def move(self, event: Event, *, durable: bool = True) -> None:
        await self.write(lambda tx, purchase: transitions.apply(tx, purchase, event), durable=durable)

    async def write(self, change: Change, *, durable: bool = True) -> None:
        self._take(await self.context.store.write(self._fenced(change), durable=durable))

    async def write_if_approved(self, change: Change) -> None:
        self._take(await write_if_approved(self.context, self._fenced(change)))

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
        self.purchase, self._stored, self._steps = purchase, purchase, []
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
            purchase = change(tx, records.save(tx, self._stored, purchase))
            if purchase.finished:
                self._lease.release(tx)
            return purchase

        return work

    async def _unsealed(self, payment: Payment) -> SignedPayment | None:
        if payment.id not in self._signed:
            self._signed[payment.id] = await sealing.unseal(self.context, payment)
        return self._signed[payment.id]

    async def _record(self, check: StatusCheck) -> None:
        def record(tx: Transaction, purchase: Purchase) -> Purchase:
            assert purchase.payment is not None
            return payment_changes.follow(tx, purchase, purchase.payment.after_check(check, tx.now))

        await self.write(record, durable=isinstance(check.result, PaymentStatus))

    async def _by_sellers_word(self, transaction: str | None, says_paid: bool) -> Payment | None:
        """Where its word settles nothing, the transaction that it names still saves the chain a search."""
        if (payment := self.purchase.payment) is None or payment.status.moved_nothing or payment.method.is_transfer:
            return payment
        if transaction and (payment.transaction is None or payment.status.is_unresolved):
            payment = replace(payment, transaction=quoted(transaction, 200))
        is_believed = says_paid and payment.method.trusts_seller and _awaits_word(payment)
        return await self._settled_by_seller(payment) if is_believed else payment

    async def _settled_by_seller(self, payment: Payment) -> Payment:
        """Where there is a node, the chain still has the last word, at the payment's next check."""
        signed, settled = await self._unsealed(payment), payment.moved(PaymentStatus.SETTLED, Witness.SELLER)
        return settled if signed is not None and signed.has_node(self.context) else replace(settled, check_at=None)

    def _reserve(self, tx: Transaction, purchase: Purchase, terms: Terms | None) -> Purchase:
        """Holds what the terms ask. It checks all that `_refuse_if_stopped` does, and every limit."""
        if purchase.committed:
            raise AssertionError("the hold of a committed purchase must not change")
        limits = admission.all_limits(tx, self.context, self._seller, purchase.intent)
        real = terms or Terms(amount=Decimal(0), currency=purchase.intent.currency)
        amount = admission.reserve(tx, self.context, limits, purchase.id, purchase.intent, real, purchase.amount)
        return purchase if amount == purchase.amount else records.save(tx, purchase, replace(purchase, amount=amount))

    def _refuse_if_stopped(self, tx: Transaction) -> None:
        refuse_if_frozen(tx)
        if error := room.shortage(self.context):
            raise error
        self.context.confirm_standing(tx)  # a revoked agent starts nothing; what it has started must finish


def _commit(tx: Transaction, purchase: Purchase, add_payment: Callable[[Transaction], Payment]) -> Purchase:
    if (request := purchase.payment) is None:
        after = transitions.moved(transitions.with_payment(purchase, add_payment(tx)), Event.COMMIT)
        return transitions.store(tx, purchase, after)
    # The hold passes from the request to the new payment, so the ledger stays as it is.
    cancelled = replace(request.moved(PaymentStatus.CANCELLED, Witness.OWNER), superseded=True)
    after = transitions.with_payment(purchase, payment_records.save(tx, request, cancelled))
    after = transitions.with_payment(after, add_payment(tx))
    return records.save(tx, purchase, replace(after, failure=None, rounds=0, resume_at=tx.now))


def _turned_away(purchase: Purchase) -> Purchase:
    """In memory: the seller has shown that it took nothing from the account."""
    if (payment := purchase.payment) is None or payment.status.moved_nothing:
        return purchase
    if payment.method.can_be_checked:
        raise AssertionError("only the chain frees a signed payment")
    return transitions.with_payment(purchase, payment.moved(PaymentStatus.FAILED, Witness.SELLER))


def _awaits_word(payment: Payment) -> bool:
    return payment.status.is_unresolved or payment.status is PaymentStatus.REQUESTED
