"""Purchases that were made while this computer's clock was ahead. They count in every period until it catches up."""

from sqlalchemy import update

from pairwarden.budget import ledger
from pairwarden.purchases import records
from pairwarden.purchases.purchase import Purchase
from pairwarden.runtime import Runtime
from pairwarden.store import audit
from pairwarden.store.schema import payments, purchases
from pairwarden.store.schema.results_tables import result_files
from pairwarden.store.transaction import Transaction

_DATES = (
    purchases.c.created_at,
    purchases.c.updated_at,
    purchases.c.asked_at,
    payments.c.created_at,
    result_files.c.created_at,
)


async def dated_ahead(runtime: Runtime) -> list[Purchase]:
    return await runtime.store.read(
        lambda tx: [records.get(tx, each) for each in ledger.dated_ahead(tx, ledger.OVERALL)]
    )


async def redate(runtime: Runtime, by: str) -> None:
    """They count as made now, so they still use today's budget."""

    def redate(tx: Transaction) -> None:
        for purchase_id in ledger.dated_ahead(tx, ledger.OVERALL):
            audit.record(tx, records.get(tx, purchase_id).agent, "purchase.redated", purchase_id, by=by)
        ledger.redate(tx)
        for column in _DATES:
            tx.run(update(column.table).where(column > tx.now + ledger.CLOCK_SLIP).values({column: tx.now}))

    await runtime.store.write(redate)
