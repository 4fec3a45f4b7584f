"""Purchases that release f50871d left unfinished, one at each of its steps, go on after the migration."""

from contextlib import closing
from decimal import Decimal

import anyio
import pytest

from tests.support.saved_state import FIXTURES, SavedState
from tests.support.stored_places import IN_PLACE, put
from tests.support.virtual_time import VirtualTimeLoop

# Every other one is delivered.
ENDINGS = {
    "by hand, paying": ("PAYMENT_ACTION_REQUIRED", "no"),
    "by hand, waiting": ("PAYMENT_ACTION_REQUIRED", "no"),
    "by hand, wrong reference": ("PAYMENT_ACTION_REQUIRED", "yes"),
    "call, sending": ("OUTCOME_UNKNOWN", "no"),
    "call, refused": ("SERVICE_REFUSED", "unknown"),
    "credits, in doubt": ("OUTCOME_UNKNOWN", "unknown"),
}


@pytest.fixture
def anyio_backend():
    return "asyncio", {"loop_factory": VirtualTimeLoop}


@pytest.fixture(params=IN_PLACE)
def state(request, tmp_path):
    with closing(SavedState(FIXTURES / "unfinished-0001", tmp_path)) as state:
        put(state, request.param, request)
        yield state


async def test_each_shows_as_it_did(state):
    async with state.runtime() as runtime:
        status = await (await runtime.agent()).status()

    was = state.known["unfinished"]
    shown = [{key: entry[key] for key in was[0]} for entry in status["unfinished_purchases"]]
    assert sorted(shown, key=str) == sorted(was, key=str)
    assert status["limits"] == state.known["limits"] and len(was) == len(state.known["calls"])


async def test_each_ends_as_it_should_and_none_is_paid_twice(state):
    calls, answers = state.known["calls"], {}
    async with state.serve() as model:
        await anyio.sleep(30)
        for name, (tool, arguments) in calls.items():
            answers[name] = await model.call(tool, **arguments)
        limits = await model.limits()

    errors = {name: answer["error"] for name, answer in answers.items() if not answer["ok"]}
    assert {name: (error["code"], error["charged"]) for name, error in errors.items()} == ENDINGS
    assert all(answer["result"] and answer["replayed"] for answer in answers.values() if answer["ok"])
    assert len(state.control.orders()) == sum(tool == "place_order" for tool, _ in calls.values())
    assert len(state.control.actions()) == 2
    paid = [answer["paid"] for answer in answers.values() if answer["ok"]]
    on_chain = [Decimal(entry["amount"]) for entry in paid if entry.get("chain")]
    assert sorted(on_chain) == sorted(Decimal(payment["amount"]) for payment in state.control.payments())
    assert Decimal(limits["spent"]) == sum(Decimal(entry["amount"]) for entry in paid) + Decimal("2.5")
