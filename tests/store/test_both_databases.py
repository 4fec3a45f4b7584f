"""What the rest of the code relies on, on SQLite and on PostgreSQL alike."""

from decimal import Decimal
from functools import partial

import anyio
import pytest
from sqlalchemy import bindparam, insert, select
from sqlalchemy.exc import IntegrityError

from pairwarden.budget import ledger
from pairwarden.errors import PairwardenError
from pairwarden.store import audit, expiring_records, key_values, schema
from pairwarden.store.leases import LEASE_SECONDS, LeaseLost, is_taken

ODD_TEXTS = ["nul\0inside", "half \ud83d pair", "\x1b[31m", '\x1b"x"', "'; -- %s %(a)s :b \\", "Zürich 🚚\u202e", ""]


async def at_once(runtimes, times, work):
    async with anyio.create_task_group() as tasks:
        for number in range(times):
            tasks.start_soon(work, runtimes[number % len(runtimes)], number)


async def test_a_write_is_all_or_nothing(two):
    first, second = (runtime.store for runtime in two)

    def fail_half_way(tx):
        key_values.put(tx, "lost", 1)
        raise LookupError

    def break_a_constraint(tx):
        key_values.put(tx, "lost", 1)
        tx.run(insert(schema.facts), name="lost", value=2)

    with pytest.raises(LookupError):
        await first.write(fail_half_way)
    with pytest.raises(IntegrityError):
        await first.write(break_a_constraint)
    await first.write(lambda tx: key_values.put(tx, "kept", 1))
    assert await second.read(lambda tx: [key_values.get(tx, "lost"), key_values.get(tx, "kept")]) == [None, 1]


async def test_writers_take_turns_from_the_very_first_use(two):
    async def count(runtime, number):
        await runtime.store.write(
            lambda tx: key_values.put(tx, "n", (key_values.get(tx, "n") or 0) + 1), durable=number % 3 == 0
        )

    await at_once(two, 60, count)
    assert await two[0].store.read(lambda tx: key_values.get(tx, "n")) == 60


async def test_racing_holds_fill_a_limit_exactly(two):
    def hold_if_it_fits(purchase_id, tx):
        used = ledger.usage(tx, "van")
        if used.spent + used.held + Decimal("0.3") <= 3:
            ledger.hold(tx, purchase_id, ["van"], Decimal("0.3"))

    async def buy(runtime, number):
        await runtime.store.write(partial(hold_if_it_fits, f"buy_{number}"))
        await runtime.store.write(lambda tx: ledger.spend(tx, f"buy_{number}"))

    await at_once(two, 40, buy)
    assert await two[0].store.read(lambda tx: ledger.usage(tx, "van")) == ledger.Usage(Decimal(3), Decimal(0))


async def test_the_ledger_is_exact_and_forgets_after_a_day(database, two):
    store, large = two[0].store, Decimal("999999999.000000001")

    def trade(tx):
        for name, amount in (("large", large), ("refunded", Decimal(7)), ("held", Decimal("1e-9"))):
            ledger.hold(tx, name, ["van"], amount)
        ledger.spend(tx, "large")
        ledger.spend(tx, "refunded")
        ledger.refund(tx, "refunded")

    await store.write(trade)
    assert await store.read(lambda tx: ledger.usage(tx, "van")) == ledger.Usage(large, Decimal("1e-9"))
    database.ahead = ledger.DAY + 1
    assert await store.read(lambda tx: ledger.usage(tx, "van")) == ledger.Usage(Decimal(0), Decimal("1e-9"))


async def test_a_lease_has_one_holder(two):
    inside, most = set(), 0

    async def work(runtime, number):
        nonlocal most
        async with runtime.leases.hold("job"):
            inside.add(number)
            await anyio.sleep(0.01)
            most = max(most, len(inside))
            inside.remove(number)

    await at_once(two, 10, work)
    assert most == 1
    assert not await two[0].store.read(lambda tx: is_taken(tx, "job"))


async def test_a_lapsed_lease_passes_on_and_its_old_holder_cannot_write(database, two):
    stalled = database.runtime()  # never entered, so it renews nothing
    async with stalled.leases.hold("job") as old:
        database.ahead = LEASE_SECONDS + 1
        async with two[0].leases.hold("job") as new:
            await two[0].store.write(new.check)
            with pytest.raises(LeaseLost):
                await stalled.store.write(old.check)
    await stalled.store.aclose()


async def test_the_audit_log_stays_one_chain(two):
    async def record(runtime, number):
        text = ODD_TEXTS[number % len(ODD_TEXTS)]
        await runtime.store.write(lambda tx: audit.record(tx, "van", "test", text, text=text, share=0.1), durable=False)

    await at_once(two, 35, record)
    entries = await two[1].store.read(lambda tx: audit.entries_after(tx, 0, 100))
    assert [entry.seq for entry in entries] == list(range(1, 36))
    assert {entry.subject for entry in entries} == set(ODD_TEXTS)
    hashes = [audit.GENESIS, *(entry.hash for entry in entries)]
    assert all(entry.follows(earlier) for entry, earlier in zip(entries, hashes, strict=False))


async def test_any_text_comes_back_as_it_went_in_until_it_is_pruned(database, two):
    store = two[0].store
    await store.cache(
        lambda tx: expiring_records.keep(tx, "van", "quote", {text: {text: text} for text in ODD_TEXTS}, 60)
    )

    def read(tx):
        expiring_records.prune(tx)
        return [expiring_records.get(tx, "van", "quote", text) for text in ODD_TEXTS]

    assert await store.cache(read) == [{text: text} for text in ODD_TEXTS]
    database.ahead = 61
    assert await store.cache(read) == [None] * len(ODD_TEXTS)


async def test_a_statement_means_the_same_at_its_first_use_and_at_later_ones(two):
    table = schema.keys
    add = insert(table).values(origin="100% 'odd'", created_at=bindparam("at") + 0.5)
    found = select(table, (table.c.generation > 1).label("is_later")).where(table.c.agent == bindparam("who")).limit(5)

    def use(tx):
        for text in ODD_TEXTS:
            tx.run(add, agent=text, purpose=text, generation=2, public_id="", sealed=b"\0'\\", at=-1.25)
        return [tx.run(found, who=text).one()._asdict() for text in ODD_TEXTS]

    same = {"generation": 2, "public_id": "", "origin": "100% 'odd'", "sealed": b"\0'\\", "created_at": -0.75}
    rows = await two[0].store.write(use)
    assert rows == [{"agent": text, "purpose": text, **same, "is_later": True} for text in ODD_TEXTS]
    assert all(row["is_later"] is True for row in rows)
    with pytest.raises(IntegrityError):
        await two[0].store.write(use)


@pytest.mark.slow
async def test_processes_that_start_together_make_one_key_which_needs_the_passphrase(database, two):
    addresses = set()

    async def use_wallet(runtime, _):
        addresses.add((await (await runtime.agent()).context.keys.evm("wallet")).address)

    await at_once(two, 6, use_wallet)
    assert len(addresses) == 1 and await two[0].vault.method() == "passphrase"
    async with database.runtime(PAIRWARDEN_PASSPHRASE="not the passphrase of these keys") as stranger:
        with pytest.raises(PairwardenError) as refusal:
            await use_wallet(stranger, 0)
    assert refusal.value.code == "KEYS_LOCKED"
