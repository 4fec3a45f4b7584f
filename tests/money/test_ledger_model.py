"""The ledger's running totals against a list that is simply added up, while the clock jumps both ways."""

import random
from dataclasses import dataclass
from decimal import Decimal

import pytest

from pairwarden.budget import ledger
from pairwarden.budget.ledger import DAY
from pairwarden.store.sqlite import SqliteStore

SCOPES = ("a", "b")
JUMPS = (0, 0, 1, 3600, DAY - 1, DAY, 3 * DAY, -1, -3600, -DAY, -3 * DAY)


@dataclass
class Row:
    purchase_id: str
    scope: str
    amount: Decimal
    state: str = "held"
    spent_at: float | None = None
    recounted_at: float | None = None

    def counts_from(self, now):
        return self.recounted_at if self.recounted_at and self.recounted_at <= now + 3600 else self.spent_at


class NaiveLedger:
    def __init__(self):
        self.now = 1_800_000_000.0
        self.rows = []

    def hold(self, purchase_id, scopes, amount):
        self.rows += [Row(purchase_id, scope, amount) for scope in scopes]

    def release(self, purchase_id):
        self.rows = [row for row in self.rows if (row.purchase_id, row.state) != (purchase_id, "held")]

    def spend(self, purchase_id):
        for row in self._of(purchase_id, "held"):
            in_order = [other for other in self.rows if other.scope == row.scope and not other.recounted_at]
            latest = max([self.now, *(other.spent_at for other in in_order if other.spent_at)])
            row.state = "spent"
            row.spent_at, row.recounted_at = (latest, None) if latest <= self.now + 3600 else (self.now, latest)

    def refund(self, purchase_id):
        for row in self._of(purchase_id, "spent"):
            row.state = "refunded"

    def usage(self, scope, at):
        rows = [row for row in self.rows if row.scope == scope]
        spent = sum(row.amount for row in rows if row.state == "spent" and row.counts_from(self.now) > at - DAY)
        return ledger.Usage(spent, sum(row.amount for row in rows if row.state == "held"))

    def _of(self, purchase_id, state):
        return [row for row in self.rows if (row.purchase_id, row.state) == (purchase_id, state)]


@pytest.mark.parametrize("seed", range(8))
async def test_the_ledger_agrees_with_a_naive_one(tmp_path, seed):
    chance, naive = random.Random(seed), NaiveLedger()
    store = SqliteStore(tmp_path / "ledger.db", lambda: naive.now)

    def step(tx, number):
        action = chance.choice(("hold", "hold", "spend", "spend", "release", "refund", "refund"))
        if action == "hold":
            amount = Decimal(chance.randint(1, 10**10)).scaleb(-9)
            arguments = (f"buy_{number}", chance.sample(SCOPES, chance.randint(1, 2)), amount)
        else:
            arguments = (chance.choice(naive.rows[-12:]).purchase_id if naive.rows else "buy_unknown",)
        getattr(ledger, action)(tx, *arguments)
        getattr(naive, action)(*arguments)

    def compare(tx):
        for scope in SCOPES:
            used = ledger.usage(tx, scope)
            assert used == naive.usage(scope, tx.now)
            assert ledger.frees_at(tx, scope, used.spent + 1) is None
            if used.spent:
                when = ledger.frees_at(tx, scope, used.spent / 2)
                assert naive.usage(scope, when).spent <= used.spent / 2 < naive.usage(scope, when - 0.5).spent
        return [ledger.usage(tx, scope).spent for scope in SCOPES]

    for number in range(300):
        await store.cache(lambda tx, number=number: step(tx, number))
        before = await store.read(compare)
        naive.now += (jump := chance.choice(JUMPS))
        after = await store.read(compare)
        is_twice_dated = any(row.recounted_at for row in naive.rows)
        assert jump >= 0 or is_twice_dated or all(now >= then for now, then in zip(after, before, strict=True))
    assert {row.state for row in naive.rows} == {"held", "spent", "refunded"}
    await store.aclose()
