"""Which credits the ledger has counted already, so that no dollar counts twice and none goes uncounted.

- Credits that we buy count when they are bought. Once they are paid for and have arrived, they are prepaid.
- A tool call draws on prepaid credits first. Only the rest is held and spent in the ledger.
- A draw is written in the same transaction as its hold, so two calls cannot take the same credits.
- What became of a purchase is read from its own record. So a crash, a release by the chain and the owner's
  `orders resolve` or `orders refund` all need no step here.
"""

import math
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Self

from pairwarden.budget import rules
from pairwarden.budget.allowance import Allowance
from pairwarden.budget.limits import owner_limits
from pairwarden.connections.details import CallDetails, CreditPack
from pairwarden.connections.replies import is_number
from pairwarden.context import AgentContext
from pairwarden.payments.status import PaymentStatus, Witness
from pairwarden.payments.terms import Terms
from pairwarden.purchases import admission, records, transitions
from pairwarden.purchases.machine import Stage
from pairwarden.purchases.purchase import Purchase
from pairwarden.store import key_values
from pairwarden.store.transaction import Transaction
from pairwarden.text import fingerprint

CREDITS_IN_A_DOLLAR = 100
MAX_CREDITS = 10**9


def dollars(credits: int) -> Decimal:
    return Decimal(credits) / CREDITS_IN_A_DOLLAR


def terms_of(credits: int, held: Decimal) -> Terms:
    """For a call whose listed price is reserved."""
    prepaid = credits - int(held * CREDITS_IN_A_DOLLAR)
    return Terms(amount=held, rail="credits", credits=credits, prepaid_credits=prepaid)


def credits_in(value: object) -> int | None:
    """A service's figure as whole credits, rounded up. None if it is not a sane one."""
    if isinstance(value, str) and value.isascii() and value.isdigit() and len(value) <= 10:
        value = int(value)
    if not is_number(value) or not 0 <= value <= MAX_CREDITS:
        return None
    return math.ceil(value)


@dataclass
class _Book:
    packs: dict[str, int] = field(default_factory=dict)  # by purchase id, until they are used up
    used: int = 0  # of those packs, by calls that are settled
    calls: dict[str, dict[str, int]] = field(default_factory=dict)  # unsettled: their `credits` and `prepaid`
    settled: int = 0  # every credit that a settled call has cost

    def catch_up(self, tx: Transaction, agent: str) -> int:
        """Takes in what has been settled since, and gives the prepaid credits that no call has drawn."""
        for purchase_id in list(self.calls):
            purchase = records.find(tx, agent, purchase_id)
            if purchase is None or purchase.money in ("spent", "refunded"):
                call = self.calls.pop(purchase_id)
                self.used += call["prepaid"]
                self.settled += call["credits"]
            elif purchase.money != "held" and purchase.stage is not Stage.OPEN:
                del self.calls[purchase_id]
        paid_for = 0
        for purchase_id, credits in list(self.packs.items()):
            purchase = records.find(tx, agent, purchase_id)
            if purchase is None or purchase.money in ("released", "refunded") or purchase.came_to_nothing:
                del self.packs[purchase_id]
            elif purchase.money != "spent" or not (purchase.outcome or pack_of(purchase).credits_seen >= credits):
                continue
            elif credits <= self.used:
                self.used -= self.packs.pop(purchase_id)
            else:
                paid_for += credits
        return max(paid_for - self.used - sum(call["prepaid"] for call in self.calls.values()), 0)


@dataclass(frozen=True)
class Account:
    """One agent's credits with one service, in one wallet. Each method is part of one transaction."""

    context: AgentContext
    name: str

    @classmethod
    def of(cls, context: AgentContext, service_url: str, wallet: str) -> Self:
        return cls(context, f"credits:{fingerprint(context.name, service_url, wallet.lower())[:32]}")

    def prepaid(self, tx: Transaction) -> int:
        return self._open(tx)[1]

    def expect_pack(self, tx: Transaction, purchase: Purchase, credits: int, balance: int | None) -> Purchase:
        book, _ = self._open(tx)
        book.packs[purchase.id] = credits
        # A call that has only reserved its credits cannot show in this balance.
        sent = [call for other, call in book.calls.items() if records.get(tx, other).committed]
        used = book.settled + sum(call["credits"] for call in sent)
        key_values.put(tx, self.name, vars(book))
        return _with_pack(tx, purchase, CreditPack(balance_before=balance, used_before=used))

    def look_for_pack(self, tx: Transaction, purchase: Purchase, balance: int) -> Purchase:
        """It has arrived if the balance has risen by it and by any other pack, less what our calls have used."""
        book, pack = self._open(tx)[0], pack_of(purchase)
        if pack.balance_before is None or purchase.id not in book.packs:  # the last: the wallet has been changed
            return purchase
        others = [records.get(tx, purchase_id) for purchase_id in book.packs if purchase_id != purchase.id]
        explained = sum(book.packs[other.id] for other in others if _overlaps(other, purchase))
        used = 0 if pack.used_before is None else max(book.settled - pack.used_before, 0)
        return _with_pack(tx, purchase, replace(pack, credits_seen=balance - pack.balance_before + used - explained))

    def reserve(self, tx: Transaction, purchase: Purchase, credits: int) -> Purchase:
        """The whole price must pass max_price, the limit for one purchase and approval; the daily limit
        meets only what is not prepaid.
        """
        context, price = self.context, Terms(amount=dollars(credits), credits=credits)
        limits = owner_limits(context.name, context.settings, purchase.intent.seller_id)
        each_time = [limit.each_time() for limit in limits]
        admission.affordable_amount(Allowance(tx, each_time), purchase.intent, price.amount)
        uncovered = dollars(credits - self._draw(tx, purchase, credits))
        rules.check_price(Allowance(tx, limits, purchase.id), uncovered, "USD")
        admission.check(tx, context, each_time, purchase.id, purchase.intent, price)
        admission.hold(tx, limits, purchase.id, uncovered, purchase.amount)
        return records.save(tx, purchase, replace(purchase, amount=uncovered))

    def settle(self, tx: Transaction, purchase: Purchase, credits: int, known_from: str, *, ran: bool) -> Purchase:
        """Counts what the call cost, above its hold if need be: that money is gone already."""
        assert purchase.payment is not None
        prepaid = self._draw(tx, purchase, credits)
        terms = replace(purchase.agreed, credits=credits, prepaid_credits=prepaid, known_from=known_from)
        payment = replace(purchase.payment, terms=terms)
        if ran or credits:
            payment = replace(
                payment.moved(PaymentStatus.SETTLED, Witness.SELLER), amount_taken=dollars(credits - prepaid)
            )
        return transitions.store(tx, purchase, transitions.with_payment(purchase, payment))

    def settled(self, tx: Transaction) -> int:
        return self._open(tx)[0].settled

    def taken_by_others(self, tx: Transaction, purchase: Purchase, settled_before: int) -> int:
        """The most that our other calls explain of a fall in the balance since `settled` gave that figure."""
        book, _ = self._open(tx)
        unsettled = sum(call["credits"] for other, call in book.calls.items() if other != purchase.id)
        return book.settled - settled_before + unsettled

    def _draw(self, tx: Transaction, purchase: Purchase, credits: int) -> int:
        book = _Book(**key_values.get(tx, self.name) or {})
        book.calls.pop(purchase.id, None)
        prepaid = min(book.catch_up(tx, self.context.name), credits)
        book.calls[purchase.id] = {"credits": credits, "prepaid": prepaid}
        key_values.put(tx, self.name, vars(book))
        return prepaid

    def _open(self, tx: Transaction) -> tuple[_Book, int]:
        book = _Book(**key_values.get(tx, self.name) or {})
        return book, book.catch_up(tx, self.context.name)


def _with_pack(tx: Transaction, purchase: Purchase, pack: CreditPack) -> Purchase:
    return records.save(tx, purchase, replace(purchase, details=replace(CallDetails.of(purchase), pack=pack)))


def pack_of(purchase: Purchase) -> CreditPack:
    return CallDetails.of(purchase).pack or CreditPack()


def _overlaps(other: Purchase, purchase: Purchase) -> bool:
    return not other.finished or other.updated_at >= purchase.created_at
