"""`overall_daily`, the one limit that agents share.

- A hold that grows is checked against it once more at its commit, under a lock that lasts no longer. Nothing else
  can raise what is used, so spending, releasing and refunding take no lock.
- The exact use is a sum over all agents. To spare most purchases that sum, one row keeps a bound on it: the exact use
  of a moment ago, plus all that holds have grown by since. Near the limit, the exact use decides.
"""

from collections.abc import Sequence
from decimal import Decimal

from sqlalchemy import BigInteger, bindparam, delete, insert, select, update

from pairwarden.budget import ledger
from pairwarden.budget.money import from_ledger_units, to_ledger_units
from pairwarden.budget.rules import Limit
from pairwarden.store.schema.installation_tables import overall_bound as bound
from pairwarden.store.transaction import Transaction

BOUND_SECONDS = 60.0

_LOCK = "overall_daily"
_BOUND = select(bound.c.units, bound.c.summed_at)
_DROP = delete(bound)
_SUM = insert(bound).values(name=_LOCK, units=ledger.overall_units(), summed_at=bindparam("now"))
_GROW = update(bound).values(units=bound.c.units + bindparam("growth", type_=BigInteger))
_IS_WITHIN = select(bound.c.units <= bindparam("most", type_=BigInteger))


def usages(
    tx: Transaction, limits: Sequence[Limit], counted: Sequence[Limit], apart_from: str
) -> dict[str, ledger.Usage]:
    """As `ledger.usages` for `counted`. The bound stands in for the overall use if any purchase fits above it."""
    own = [limit.wanted for limit in counted if limit.scope != ledger.OVERALL]
    if len(own) == len(counted) or (daily := _daily(counted)) is None:
        return ledger.usages(tx, own, apart_from)
    expect_bound(tx)
    found = ledger.usages(tx, own, apart_from)
    ceilings = [ceiling for limit in limits if (ceiling := limit.policy.per_transaction_limit) is not None]
    if ceilings and (used := _fresh_bound(tx)) is not None and used + min(ceilings) <= daily:
        return found | {ledger.OVERALL: ledger.Usage(used, Decimal(0))}
    return found | ledger.usages(tx, [ledger.Wanted(ledger.OVERALL)], apart_from)


def expect_bound(tx: Transaction) -> None:
    tx.expect(_BOUND)


def keep_within(tx: Transaction, limits: Sequence[Limit], growth: Decimal) -> None:
    """Call it whenever a hold is taken or replaced, after the limits have allowed it."""
    if growth <= 0:
        return
    if (daily := _daily(limits)) is None:
        tx.run(_DROP)  # it would miss this hold, should the limit be set again
        return
    if (used := _fresh_bound(tx)) is not None and used + growth <= daily:
        tx.change_at_commit(_LOCK, _GROW, growth=to_ledger_units(growth))
    else:
        tx.change_at_commit(_LOCK, _DROP)
        tx.change_at_commit(_LOCK, _SUM, now=tx.now, day_ago=tx.now - ledger.DAY, purchase="")
    tx.recheck(_LOCK, _IS_WITHIN, most=to_ledger_units(daily))


def _daily(limits: Sequence[Limit]) -> Decimal | None:
    return next((limit.policy.daily_spend_limit for limit in limits if limit.scope == ledger.OVERALL), None)


def _fresh_bound(tx: Transaction) -> Decimal | None:
    row = tx.run(_BOUND).first()
    return from_ledger_units(row.units) if row is not None and abs(tx.now - row.summed_at) < BOUND_SECONDS else None
