"""Whether a long history slows an order down, and whether a long life swells the process."""

import sqlite3
import time
from contextlib import closing

from benchmarks.harness import Row, live_rig, serve, side_by_side
from pairwarden.store.sqlite import DATABASE_FILE

CALLS = 10_000
SETTLING_CALLS = 9_000  # the bounded caches fill up first: the redactor's takes about 800 orders
ORDER_EVERY = 10


def measure():
    return [_order_after_long_history(), _memory_over_many_calls()]


def _order_after_long_history():
    with live_rig() as long, live_rig() as short:
        _add_history(long, 100_000)
        _add_history(short, 1_000)
        with serve(long) as after_long, serve(short) as after_short:
            assert after_long.call("get_status")["limits"]["spent"] == "1000"
            times = side_by_side(200, after_long.timed_order, after_short.timed_order)
    return Row("A paid order after 100,000 purchases in the last day, against 1,000", *times, "ms", at_most=1.2)


def _add_history(rig, purchases):
    """Makes one real purchase, and copies its rows. All fall inside the daily window, which is the worst case."""
    with serve(rig) as host:
        host.call("pair")
        host.timed_order()
    with closing(sqlite3.connect(rig.home / DATABASE_FILE)) as database, database:
        database.execute("CREATE TEMP TABLE copies (n INTEGER, id TEXT)")
        database.executemany("INSERT INTO copies VALUES (?, hex(randomblob(8)))", ((n,) for n in range(1, purchases)))
        start = time.time() - 23 * 3600
        database.execute("UPDATE ledger SET spent_at = ?, held_at = ?", (start, start))
        changes = {
            "ledger": {
                "purchase_id": "copies.id",
                "spent_at": f"spent_at + n * {22 * 3600 / purchases}",
                "running_total": "units * (n + 1)",
            },
            "purchases": dict.fromkeys(["id", "remote_id"], "copies.id"),
            "payments": dict.fromkeys(["id", "subject"], "copies.id"),
            "purchase_names": {"name": "copies.id || name", "purchase_id": "copies.id"},
            "audit": {"seq": "seq + n * 100", "link": "link + n * 100", "subject": "copies.id"},
        }
        for table, changed in changes.items():
            names = [column[1] for column in database.execute(f"PRAGMA table_info({table})")]
            columns = ", ".join(changed.get(name, f'{table}."{name}"') for name in names)
            database.execute(f"INSERT INTO {table} SELECT {columns} FROM copies, {table}")


def _memory_over_many_calls():
    with live_rig() as rig, serve(rig) as host:
        host.call("pair")

        def resident_after(calls):
            goal = host.calls + calls
            while host.calls < goal:
                host.timed_order()
                host.call("get_status")
                for _ in range(ORDER_EVERY - 3):
                    host.search("svc_compute_cpu")
            return host.resident_mib()

        before = resident_after(SETTLING_CALLS)
        after = resident_after(CALLS)
    return Row("Memory after 10,000 more calls, one in ten a paid order", after, before, "MiB", at_most=1.02)
