"""Two replicas, many agents, a killed process and a database that crashes, judged by the sandbox's books."""

import itertools
import random
import time
from collections import Counter
from contextlib import aclosing
from decimal import Decimal

import anyio
import httpx2
import pytest

from pairwarden.budget import ledger
from pairwarden.owner import audit_log
from pairwarden.purchases import records
from pairwarden.runtime import Runtime
from pairwarden.settings.installation import Installation
from pairwarden.store.postgres import PostgresStore
from tests.support.fleet import ACCEPT, add_agent, bearer, replica, tool_call, use_postgres
from tests.support.pgbouncer import pgbouncer
from tests.support.postgres import synchronous_pair

ORDERS_EACH = 3  # at once, where an agent's limit has room for two
PRICE = Decimal("0.1")
DAILY = Decimal("0.25")
OVERALL_EACH = Decimal("0.18")  # less than the agents' own limits allow


class Caller:
    """An agent behind a load balancer. It does what a refusal says: it repeats the same call, or gives up."""

    def __init__(self, http, replicas, token, seed):
        self._http = http
        self._replicas = replicas
        self._token = token
        self._random = random.Random(seed)
        self.setbacks = Counter()

    async def call(self, tool, /, **arguments):
        while True:
            url = f"{self._random.choice(self._replicas).url}/mcp"
            try:
                reply = await self._http.post(url, json=tool_call(tool, **arguments), headers=bearer(self._token))
            except httpx2.TransportError:
                self.setbacks["no reply"] += 1
            else:
                assert reply.status_code in (200, 503), reply.text
                body = reply.json()["result"]["structuredContent"] if reply.status_code == 200 else None
                if body is not None and self._is_final(body):
                    return body
                self.setbacks[body.get("error", {}).get("code", "pending") if body else "503"] += 1
            await anyio.sleep(self._random.uniform(0.5, 3))

    def _is_final(self, body):
        if body["ok"]:
            return body.get("status") != "pending"
        return body["error"]["retry"] not in ("now", "later") or body["error"]["code"] == "AGENT_DAILY_LIMIT_EXCEEDED"


@pytest.fixture(params=["crash", "pgbouncer", "failover"])
def database(request):
    """Its URL, what goes wrong with it, and how many agents use it."""
    if request.param == "failover":
        with synchronous_pair() as (primary, standby, url):
            yield url, lambda: [primary.stop("immediate"), standby.promote()], 20
        return
    postgres = request.getfixturevalue("postgres")
    url = postgres.new_database()
    postgres.sql(url, f"ALTER DATABASE {url.rpartition('/')[2]} SET synchronous_commit = off")

    def crash():
        postgres.stop("immediate")
        postgres.start()

    if request.param == "crash":
        yield url, crash, 100
    else:
        with pgbouncer(url) as pooled_url:
            yield pooled_url, crash, 20


@pytest.mark.timeout(900)
async def test_no_limit_is_passed_and_nothing_is_paid_twice(live, database):
    url, break_the_database, agents = database
    overall = agents * OVERALL_EACH
    use_postgres(live, url)
    live.configure(limits={"overall_daily": str(overall)})
    live.control.configure(enforce_limits=False, quote_lifetime=3600)  # so that only our limits stand in the way
    machines = [f"mach_{number:03}" for number in range(agents // 2)]  # two agents share each
    live.control.add_machines(machines)
    wallets, quotes, answers = {}, {}, {}

    async def prepare(name, caller):
        assert (await caller.call("pair"))["ok"]
        wallets[name] = (await caller.call("get_status"))["addresses"]["wallet"].lower()
        found = (await caller.call("search_market", service_type="oracle.price-feed"))["quotes"]
        quotes[name] = next(quote["quote_id"] for quote in found if Decimal(quote["price"]) == PRICE)

    async def order(name, key):
        arguments = {"quote_id": quotes[name], "input": {"symbol": "PEAQ"}, "idempotency_key": key}
        answers[name, key] = await callers[name].call("place_order", **arguments)

    def wait_for_payments(count):
        while len(live.control.payments()) < count:
            time.sleep(0.05)

    def break_things():
        wait_for_payments(agents * 0.15)
        while not any(line.get("tool") == "place_order" for line in doomed.log()):  # so far, all may be the other's
            time.sleep(0.05)
        doomed.process.kill()
        wait_for_payments(agents * 0.6)
        break_the_database()

    with replica(live, name="doomed") as doomed, replica(live, name="survivor") as survivor:
        limits = httpx2.Limits(max_connections=None, max_keepalive_connections=0)
        async with (
            httpx2.AsyncClient(headers=ACCEPT, timeout=120, limits=limits, trust_env=False) as http,
            aclosing(PostgresStore(url, time.time)) as store,
        ):
            callers = {}
            for number, machine in zip(range(agents), itertools.cycle(machines)):
                token = await add_agent(store, f"agent-{number}", machines=[machine], daily=str(DAILY))
                callers[f"agent-{number}"] = Caller(http, [doomed, survivor], token, number)
            async with anyio.create_task_group() as tasks:
                for name, caller in callers.items():
                    tasks.start_soon(prepare, name, caller)
            with anyio.fail_after(700):
                async with anyio.create_task_group() as tasks:
                    tasks.start_soon(lambda: anyio.to_thread.run_sync(break_things, abandon_on_cancel=True))
                    for name, number in itertools.product(callers, range(ORDERS_EACH)):
                        tasks.start_soon(order, name, f"order-{number}")
                while await store.read(records.unfinished):
                    await anyio.sleep(0.5)
            purchases = await store.read(records.newest)
            usage = await store.read(lambda tx: ledger.usage(tx, ledger.OVERALL))
            verdict = await audit_log.verify(Runtime(Installation(live.home, live.env), store=store))

    setbacks = sum((caller.setbacks for caller in callers.values()), Counter())
    print(setbacks, Counter(answer.get("error", {}).get("code") for answer in answers.values()))
    assert setbacks["no reply"] and setbacks["503"] + setbacks["STORE_UNAVAILABLE"]
    assert any(line.get("request_id") for line in doomed.log() if line.get("tool") == "place_order")

    payments = live.control.payments()
    paid = Counter(payment["payer"].lower() for payment in payments)
    assert max(paid.values()) * PRICE <= DAILY
    assert overall / 2 < sum(Decimal(payment["amount"]) for payment in payments) == usage.spent <= overall
    assert usage.held == 0
    assert len({payment["resource"] for payment in payments}) == len(payments) == len(live.control.authorizations())

    bought = {key: answer for key, answer in answers.items() if answer["ok"]}
    assert {answer["order_id"] for answer in bought.values()} == {payment["resource"] for payment in payments}
    assert Counter(wallets[name] for name, _ in bought) == paid
    refusals = {
        (answer["error"]["code"], answer["error"]["charged"]) for answer in answers.values() if not answer["ok"]
    }
    assert refusals == {("AGENT_DAILY_LIMIT_EXCEEDED", "no")}
    assert sum(purchase.money == "spent" for purchase in purchases) == len(payments)
    assert verdict.ok and verdict.entries > 3 * len(payments)
