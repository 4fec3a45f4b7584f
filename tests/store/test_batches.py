"""Sharing a statement changes nobody's answer."""

import asyncio

import anyio
import pytest

from pairwarden.errors import PairwardenError
from pairwarden.market.pairing import pairing_records
from pairwarden.store import agents, facts, handles
from pairwarden.store.batches import MAX_ITEMS, Batches
from pairwarden.store.freeze import refuse_each_if_frozen, set_frozen
from tests.support.fleet import add_agent


class BusyStore:
    """The real store, behind a queue and a way back that the test can block."""

    def __init__(self, store):
        self.store = store
        self.transactions = 0
        self.way_in, self.way_out, self.answered = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self.way_out.set()

    async def read(self, work):
        return await self._slowly(self.store.read, work)

    async def cache(self, work):
        return await self._slowly(self.store.cache, work)

    async def _slowly(self, transact, work):
        await self.way_in.wait()
        self.transactions += 1
        result = await transact(work)
        self.answered.set()
        await self.way_out.wait()
        return result


@pytest.fixture
def busy(two):
    return BusyStore(two[0].store)


@pytest.fixture
def batches(busy):
    return Batches(busy)


async def queued(ask, work, items):
    tasks = [asyncio.create_task(ask(work, item)) for item in items]
    await anyio.lowlevel.checkpoint()
    return tasks


async def answers(busy, tasks):
    busy.way_in.set()
    return await asyncio.gather(*tasks, return_exceptions=True)


def values_of(tx, names):
    if "bad" in names:
        raise LookupError
    return [facts.get(tx, name) for name in names]


async def test_each_token_finds_its_own_agent_or_none(busy, batches):
    van, drone, gone = [await add_agent(busy.store, name) for name in ("van", "drone", "gone")]
    await busy.store.write(lambda tx: agents.revoke(tx, "gone"))
    hashes = map(agents.hash_token, [drone, "pwa_guess", van, gone, drone])

    found = await answers(busy, await queued(batches.read, agents.with_token_hashes, hashes))

    assert [record and record.name for record in found] == ["drone", None, "van", None, "drone"]
    assert busy.transactions == 1


async def test_agents_on_one_machine_each_get_their_own_pairing(busy, batches):
    identity = pairing_records.Identity(agent_address="0x1", agent_provider="test", agent_role="buyer")

    def pair(tx):
        for agent, machine in (("van", "a"), ("drone", "a"), ("van", "b")):
            fields = {"machine_id": machine, "pairing_id": f"{agent} on {machine}", "market_url": "http://127.0.0.1"}
            pairing_records.save(tx, agent, pairing_records.PairingRecord(identity=identity, **fields))

    await busy.store.write(pair)
    keys = [("drone", "a"), ("drone", "b"), ("van", "b"), ("van", "a")]

    found = await answers(busy, await queued(batches.read, pairing_records.load_each, keys))

    assert [record and record.pairing_id for record in found] == ["drone on a", None, "van on b", "van on a"]
    assert busy.transactions == 1


async def test_a_crowd_is_split_and_each_handle_stays_with_its_agent(busy, batches):
    numbers = range(2 * MAX_ITEMS + 1)
    deposits = [handles.Deposit(f"agent-{number}", "quote", {"same id": number}, 60) for number in numbers]

    await answers(busy, await queued(batches.cache, handles.keep_each, deposits))

    kept = await busy.store.read(lambda tx: [handles.get(tx, each.agent, "quote", "same id") for each in deposits])
    assert (kept, busy.transactions) == (list(numbers), 3)


async def test_whoever_asks_after_a_freeze_is_refused_though_an_older_answer_is_on_its_way(two, busy, batches):
    busy.way_in.set()
    busy.way_out.clear()
    early = await queued(batches.read, refuse_each_if_frozen, [None])
    await busy.answered.wait()

    await two[1].store.write(lambda tx: set_frozen(tx, True, "owner"))
    busy.way_in.clear()
    late = await queued(batches.read, refuse_each_if_frozen, [None, None])
    busy.way_out.set()
    allowed, *refused = await answers(busy, early + late)

    assert allowed is None
    assert [isinstance(error, PairwardenError) and error.code for error in refused] == ["FROZEN", "FROZEN"]
    assert refused[0] is not refused[1]  # callers add their own details to an error


@pytest.mark.parametrize("names", [["bad", "a", "a"], ["a", "bad", "a"]])
async def test_a_bad_item_fails_only_its_own_caller(busy, batches, names):
    await busy.store.write(lambda tx: facts.put(tx, "a", 1))

    found = await answers(busy, await queued(batches.read, values_of, names))

    assert isinstance(found.pop(names.index("bad")), LookupError)
    assert found == [1, 1]


@pytest.mark.parametrize("leaver", [0, 1])
async def test_a_cancelled_caller_strands_nobody(busy, batches, leaver):
    await busy.store.write(lambda tx: [facts.put(tx, name, name.upper()) for name in "abc"])
    tasks, expected = await queued(batches.read, values_of, "abc"), list("ABC")

    tasks.pop(leaver).cancel()
    del expected[leaver]

    assert await answers(busy, tasks) == expected
