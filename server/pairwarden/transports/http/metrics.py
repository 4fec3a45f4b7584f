"""Prometheus metrics. No label comes from a client or a seller, and none names an agent or a machine."""

import logging

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Info, ProcessCollector, generate_latest
from sqlalchemy import func, select

from pairwarden import __version__
from pairwarden.budget import approvals, ledger
from pairwarden.errors import OWN_CODES, StoreUnavailable
from pairwarden.purchases.machine import UNFINISHED
from pairwarden.runtime import Runtime
from pairwarden.store.freeze import frozen_since
from pairwarden.store.schema import purchases
from pairwarden.store.transaction import Transaction
from pairwarden.transports.http.load import Load

_SECONDS = (0.005, 0.025, 0.1, 0.5, 2.5, 10, 45)
_LOCK_SECONDS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10)
_BY_STATE = (
    select(purchases.c.state, func.count().label("number"))
    .where(purchases.c.state.in_(UNFINISHED))
    .group_by(purchases.c.state)
)

logger = logging.getLogger(__name__)


class Metrics:
    def __init__(self, runtime: Runtime, load: Load) -> None:
        self._runtime = runtime
        self._registry = own = CollectorRegistry()
        ProcessCollector(registry=own)
        Info("pairwarden_build", "The running version.", registry=own).info({"version": __version__})
        self._requests = Counter("pairwarden_http_requests", "HTTP requests.", ["route", "status"], registry=own)
        self._calls = Counter("pairwarden_tool_calls", "Tool calls, by outcome.", ["tool", "code"], registry=own)
        self._seconds = Histogram(
            "pairwarden_tool_call_seconds", "How long tool calls take.", ["tool"], buckets=_SECONDS, registry=own
        )
        self._store_up = Gauge("pairwarden_store_up", "Whether the database answers.", registry=own)
        activity = runtime.store.activity
        activity.on_lock_wait = Histogram(
            "pairwarden_lock_wait_seconds", "How long writes wait for their locks.", buckets=_LOCK_SECONDS, registry=own
        ).observe
        activity.on_lease_lost = Counter(
            "pairwarden_leases_lost", "Work that another process took over while this one had it.", registry=own
        ).inc
        activity.on_round_trip = Counter("pairwarden_store_round_trips", "Round trips to PostgreSQL.", registry=own).inc
        for name, meaning, measure in (
            ("background_jobs", "Purchases that this replica works on.", lambda: runtime.jobs),
            ("requests_in_flight", "Requests to /mcp that are under way.", lambda: load.requests),
            ("store_queue_depth", "Transactions that wait for a connection.", lambda: activity.queue_depth),
            ("store_queue_seconds", "How long the first of those has waited.", lambda: activity.queue_seconds),
        ):
            Gauge(f"pairwarden_{name}", meaning, registry=own).set_function(measure)

    def count_request(self, route: str, status: int) -> None:
        self._requests.labels(route, status).inc()

    def count_call(self, tool: str, code: str | None, seconds: float) -> None:
        self._calls.labels(tool, "ok" if code is None else code if code in OWN_CODES else "SERVICE_REFUSAL").inc()
        self._seconds.labels(tool).observe(seconds)

    async def render(self) -> bytes:
        try:
            shared = await self._runtime.store.read(_of_the_fleet)
        except StoreUnavailable as error:
            logger.warning("the fleet's figures were not read: %s", error)
            shared = b""
        self._store_up.set(bool(shared))
        return generate_latest(self._registry) + shared


def _of_the_fleet(tx: Transaction) -> bytes:
    """The same on every replica, and left out while the database is down."""
    registry = CollectorRegistry()
    counts = {row.state: row.number for row in tx.run(_BY_STATE)}
    unfinished = Gauge("pairwarden_unfinished_purchases", "Unfinished purchases.", ["state"], registry=registry)
    for state in UNFINISHED:
        unfinished.labels(state).set(counts.get(state, 0))
    usage = ledger.usage(tx, ledger.OVERALL)
    for name, meaning, value in (
        ("spent_dollars", "Spent by all agents in the last 24 hours.", usage.spent),
        ("held_dollars", "Held for unfinished purchases.", usage.held),
        ("waiting_approvals", "Requests that wait for the operator.", len(approvals.waiting(tx))),
        ("frozen", "Whether the operator has frozen everything.", frozen_since(tx) is not None),
    ):
        Gauge(f"pairwarden_{name}", meaning, registry=registry).set(float(value))
    return generate_latest(registry)
