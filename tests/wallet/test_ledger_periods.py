"""Days, months, hours, presumed spends and the overall sum, against a list that is simply added up."""

import random
from dataclasses import dataclass
from decimal import Decimal

import pytest

from pairwarden.budget import ledger
from pairwarden.budget.ledger import DAY, HOUR, MONTH, OVERALL, Usage, Wanted
from pairwarden.runtime import Runtime
from pairwarden.settings.installation import Installation
from pairwarden.store import agents

AGENTS = ("default", "van")
PAUSES = (0, 1, 600, HOUR, DAY, 9 * DAY)


@dataclass
class Row:
    id: str
    agent: str
    amount: Decimal
    held_at: float
    state: str = "held"
    spent_at: float | None = None


def added_up(rows, now):
    def spent(period):
        return sum(row.amount for row in rows if row.state in ("spent", "presumed") and row.spent_at > now - period)

    held = sum(row.amount for row in rows if row.state == "held")
    return Usage(spent(DAY), held, spent(MONTH), sum(row.held_at > now - HOUR for row in rows))


def act(tx, chance, rows, number):
    action = chance.choice(("hold", "hold", "hold", "spend", "spend", "presume", "unspend", "release", "refund"))
    if action == "hold" or not rows:
        rows.append(row := Row(f"buy_{number}", chance.choice(AGENTS), Decimal(chance.randint(1, 999)), tx.now))
        return ledger.hold(tx, row.id, [ledger.agent_scope(row.agent), OVERALL], row.amount)
    row = chance.choice(rows[-4:])
    if action == "presume":
        ledger.spend(tx, row.id, at=(at := chance.uniform(row.held_at, tx.now)))
    else:
        getattr(ledger, action)(tx, row.id)
    match action, row.state:
        case "spend", "held":
            row.state, row.spent_at = "spent", tx.now
        case "presume", "held":
            row.state, row.spent_at = "presumed", at
        case ("release", "held") | ("unspend", "presumed"):
            rows.remove(row)
        case "refund", "spent" | "presumed":
            row.state = "refunded"
    return None


@pytest.mark.parametrize("database", ["sqlite", "postgresql"])
async def test_every_figure_agrees_with_a_plain_sum(request, tmp_path, database):
    environ = (
        {"PAIRWARDEN_DATABASE_URL": request.getfixturevalue("postgres").new_database()} if database != "sqlite" else {}
    )
    chance, rows, now, states = random.Random(7), [], 1_800_000_000.0, set()

    def compare(tx):
        scopes = {ledger.agent_scope(name): [row for row in rows if row.agent == name] for name in AGENTS}
        scopes[OVERALL] = rows
        found = ledger.usages(tx, [Wanted(scope, month=True, hour=True) for scope in scopes])
        assert found == {scope: added_up(theirs, tx.now) for scope, theirs in scopes.items()}
        month = sum(amount for _, amount in ledger.spending_since(tx, OVERALL, tx.now - MONTH))
        assert month == found[OVERALL].spent_in_month
        assert month == sum(used.spent_in_month for used in ledger.usage_by_agent(tx).values())

    async with Runtime(Installation(tmp_path, environ), clock=lambda: now) as runtime:
        await runtime.store.write(lambda tx: agents.add(tx, "van", agents.Profile(), token=None))
        for number in range(200):
            await runtime.store.write(lambda tx, number=number: act(tx, chance, rows, number), durable=False)
            now += chance.choice(PAUSES)
            await runtime.store.read(compare)
            states |= {row.state for row in rows}
    assert states == {"held", "spent", "presumed", "refunded"}
