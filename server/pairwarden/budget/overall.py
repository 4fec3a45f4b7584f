"""`overall_daily`, the one limit that agents share.

- A hold that grows is checked against it once more at its commit, under a lock that lasts no longer. Nothing else
  can raise what is used, so spending, releasing and refunding take no lock.
- The exact use is a sum over all agents. To spare most purchases that sum, one row keeps a bound on it: the exact use
  of a moment ago, plus all that holds have grown by since. Near the limit, the exact use decides.
"""

from collections.abc import Sequence
from decimal import Decimal

from sqlalchemy import bindparam, insert

from pairwarden.budget import ledger
from pairwarden.budget.limits import Limit
from pairwarden.budget.money import from_ledger_units, to_ledger_units
from pairwarden.store import overall_bound
from pairwarden.store.schema import installation_tables
from pairwarden.store.transaction import Transaction

_EXACT = insert(installation_tables.overall_bound).values(
    name=ledger.OVERALL, units=ledger.overall_units(), summed_at=bindparam("now")
)


def usages(
    tx: Transaction, limits: Sequence[Limit], counted: Sequence[Limit], apart_from: str
) -> dict[str, ledger.Usage]:
    """As `ledger.usages` for `counted`. The bound stands in for the overall use if any purchase fits above it."""
    found = ledger.usages(tx, [limit.wanted for limit in counted if limit.scope != ledger.OVERALL], apart_from)
    if (daily := _daily(counted)) is None:
        return found
    ceilings = [ceiling for limit in limits if (ceiling := limit.policy.per_transaction_limit) is not None]
    if ceilings and (bound := _bound_with_room(tx, min(ceilings), daily)) is not None:
        return found | {ledger.OVERALL: ledger.Usage(bound, Decimal(0))}
    return found | ledger.usages(tx, [ledger.Wanted(ledger.OVERALL)], apart_from)


def keep_within(tx: Transaction, limits: Sequence[Limit], growth: Decimal) -> None:
    """After a hold that these limits have allowed. If they no longer do at the commit, the write is run again."""
    if growth <= 0:
        return
    if (daily := _daily(limits)) is None:
        overall_bound.forget(tx)
        return
    if _bound_with_room(tx, growth, daily) is not None:
        overall_bound.grow(tx, to_ledger_units(growth))
    else:
        overall_bound.replace(tx, _EXACT, now=tx.now, day_ago=tx.now - ledger.DAY, purchase="")
    overall_bound.require_at_most(tx, to_ledger_units(daily))


def _daily(limits: Sequence[Limit]) -> Decimal | None:
    return next((limit.policy.daily_spend_limit for limit in limits if limit.scope == ledger.OVERALL), None)


def _bound_with_room(tx: Transaction, amount: Decimal, daily: Decimal) -> Decimal | None:
    if (units := overall_bound.fresh(tx)) is None or from_ledger_units(units) + amount > daily:
        return None
    return from_ledger_units(units)
