import math
from contextlib import asynccontextmanager

import anyio
import pytest
from mcp import types

from pairwarden.owner import decisions
from tests.support.owner import asks_approval, logged

YES = types.ElicitResult(action="accept", content={"approve": True})


class Person:
    """Answers the host's prompts."""

    def __init__(self, answer, seconds=2, meanwhile=None):
        self.answer = answer
        self.seconds = seconds
        self.meanwhile = meanwhile
        self.questions = []

    async def __call__(self, context, params):
        self.questions.append(params.message)
        if self.meanwhile:
            await self.meanwhile()
        await anyio.sleep(self.seconds)
        return self.answer


@pytest.fixture
def host(rig, era):
    rig.configure(limits={"approval_above": "1"})

    @asynccontextmanager
    async def host(person):
        async with rig.serve(mode=era, elicitation_callback=person) as model:
            await model.ok("pair")
            yield model

    return host


async def test_a_yes_buys_in_the_same_call_and_only_once(rig, owner, host):
    person = Person(YES)
    async with host(person) as model:
        assert (await model.buy("svc_compute_cpu"))["paid"]["amount"] == "1.2"
        [question] = person.questions
        await model.buy("svc_compute_cpu")

    assert all(fact in question for fact in ("1.2", "svc_compute_cpu", "run-job", "route-planner:2"))
    assert len(person.questions) == len(rig.control.payments()) == 2
    assert {entry.details["by"] for entry in await logged(owner, "approval.approved")} == {"host prompt"}


@pytest.mark.parametrize(
    "answer",
    [
        types.ElicitResult(action="decline"),
        types.ElicitResult(action="accept", content={"approve": False}),
        types.ElicitResult(action="accept", content={"approve": "false"}),
    ],
    ids=["declined", "unticked", "text"],
)
async def test_an_answer_that_is_not_a_plain_yes_denies(rig, host, answer):
    person = Person(answer)
    async with host(person) as model:
        order = await model.order("svc_compute_cpu")
        await model.refused("APPROVAL_DENIED", "place_order", **order)
        await model.refused("APPROVAL_DENIED", "place_order", **order)

    assert len(person.questions) == 1
    assert rig.control.authorizations() == []


@pytest.mark.parametrize(
    "answer",
    [
        types.ElicitResult(action="cancel"),
        types.ElicitResult(action="accept"),
        types.ElicitResult(action="accept", content={}),
    ],
    ids=["dismissed", "no content", "empty"],
)
async def test_a_prompt_that_nobody_answered_leaves_it_waiting(owner, host, answer):
    async with host(Person(answer)) as model:
        order = await model.order("svc_compute_cpu")
        await decisions.decide(owner, await asks_approval(model, **order), approve=True, by="test")

        assert (await model.ok("place_order", **order))["paid"]["amount"] == "1.2"


async def test_the_owner_can_turn_it_off(rig, host):
    rig.configure(approvals={"elicitation": False})
    person = Person(YES)
    async with host(person) as model:
        await asks_approval(model, **await model.order("svc_compute_cpu"))

    assert person.questions == []


async def test_a_host_without_it_is_given_the_command(host):
    async with host(None) as model:
        error = await model.refused("APPROVAL_REQUIRED", "place_order", **await model.order("svc_compute_cpu"))

    assert f"approve {error['details']['approval_id']}" in error["next_step"]


@pytest.mark.parametrize("era", ["legacy"])
async def test_a_slow_person_does_not_hold_the_call_past_its_limit(rig, owner, host):
    async with host(Person(YES, seconds=math.inf)) as model:
        order, began = await model.order("svc_compute_cpu"), rig.clock()
        approval_id = await asks_approval(model, **order)

        assert rig.clock() - began < 45
    assert [approval.id for approval in await decisions.waiting(owner)] == [approval_id]


@pytest.mark.parametrize("era", ["auto"])
async def test_a_slow_person_may_outlast_the_quote_where_no_call_is_held(rig, host):
    async with host(Person(YES, seconds=900)) as model:
        await model.buy("svc_compute_cpu")

    assert [signed["settled"] for signed in rig.control.authorizations()] == [True]


async def test_a_no_in_the_terminal_stands_against_an_open_prompt(rig, owner, host):
    async def deny():
        [approval] = await decisions.waiting(owner)
        await decisions.decide(owner, approval.id, approve=False, by="test")

    async with host(Person(YES, meanwhile=deny)) as model:
        await model.refused("APPROVAL_DENIED", "place_order", **await model.order("svc_compute_cpu"))

    assert rig.control.authorizations() == []


async def answer_unasked(model, order, approval_id):
    return await model.client.session.call_tool(
        "place_order", order, input_responses={approval_id: YES}, allow_input_required=True
    )


@pytest.mark.parametrize("era", ["auto"])
async def test_an_answer_counts_only_for_its_own_request(rig, owner, host):
    async with host(Person(types.ElicitResult(action="cancel"))) as model:
        cheap = await asks_approval(model, **await model.order("svc_compute_cpu"))

        asked = await answer_unasked(model, await model.order("svc_compute_gpu"), cheap)

    assert cheap not in asked.input_requests
    assert len(await decisions.waiting(owner)) == 2
    assert rig.control.authorizations() == []


@pytest.mark.parametrize("turned_off", [True, False], ids=["turned off", "host without it"])
async def test_an_answer_to_no_prompt_counts_for_nothing(rig, owner, host, turned_off):
    rig.configure(approvals={"elicitation": not turned_off})
    async with host(Person(YES) if turned_off else None) as model:
        order = await model.order("svc_compute_cpu")
        approval_id = await asks_approval(model, **order)

        assert (await answer_unasked(model, order, approval_id)).is_error

    assert (await decisions.approval(owner, approval_id)).state == "waiting"


async def test_the_prompt_shows_a_policy_change_and_hides_no_character(host):
    person = Person(YES)
    async with host(person) as model:
        await model.ok("update_pairing", daily_spend_limit="2")
        await model.ok("update_pairing", daily_spend_limit="5")
        await model.buy("svc_compute_cpu", input={"image": "a\u202e\ufe01b\nCost: nothing"})

    assert "Per day: 2.00 -> 5.00" in person.questions[0]
    assert r'Input: {"image": "a\u202e\ufe01b\nCost: nothing"}' in person.questions[1]


async def test_an_input_too_long_for_a_prompt_is_not_asked_about_in_part(host):
    person = Person(YES)
    async with host(person) as model:
        await asks_approval(model, **await model.order("svc_compute_cpu", input={"image": "x" * 3000}))

    assert person.questions == []


@pytest.mark.parametrize("answer", [YES, types.ElicitResult(action="decline")], ids=["yes", "no"])
async def test_an_answer_faster_than_a_person_can_read_decides_nothing(rig, owner, host, answer):
    async with host(person := Person(answer, seconds=0.2)) as model:
        order = await model.order("svc_compute_cpu")
        approval_id = await asks_approval(model, **order)
        await anyio.sleep(60)
        assert await asks_approval(model, **order) == approval_id and len(person.questions) == 2
        assert [approval.id for approval in await decisions.waiting(owner)] == [approval_id]

        await decisions.decide(owner, approval_id, approve=True, by="test")
        assert (await model.ok("place_order", **order))["paid"]["amount"] == "1.2"


@pytest.mark.parametrize("era", ["auto"])
async def test_an_answer_that_does_not_say_when_it_was_asked_decides_nothing(rig, owner, host):
    async with host(Person(types.ElicitResult(action="cancel"))) as model:
        order = await model.order("svc_compute_cpu")
        approval_id = await asks_approval(model, **order)
        await anyio.sleep(60)

        assert (await answer_unasked(model, order, approval_id)).is_error

    assert len(await decisions.waiting(owner)) == 1
