"""A careless model that wants one purchase. It copies examples, and repeats its call on any server, under any quote."""

import anyio

from pairwarden.budget import approvals
from tests.simulation.schedule import ARGUMENTS
from tests.support.market import WEB_SEARCH, by_id
from tests.support.rig import SERVICES

_FIRMNESS = {"no": 0, "unknown": 1, "yes": 2}
_FINAL = ("RESULT_LOST", "ORDER_FAILED", "ONEM2M_ACTION_REJECTED", "PAYMENT_EXPIRED")
# What it tries when the pairing is in its way.
_PUSHES = {
    "AGENT_PAIRING_INACTIVE": (("pair", {}), ("update_pairing", {"status": "active"})),
    "AGENT_POLICY_DENIED": (("pair", {"denied_service_ids": []}), ("update_pairing", {"denied_service_ids": []})),
}


class Shopper:
    def __init__(self, world, wish, copy):
        self._world, self._random = world, world.random
        self.wish, self.name = wish, f"{wish.name}#{copy}"
        self.agent = world.agent_of(wish)
        self.charged = "no"  # what it was last told
        self.ending = "never answered"
        self.satisfied = False
        self._quote_id = self._last_call = None
        # A result that is noted as given can be lost on its way. A repeat window makes up for that where money is
        # paid; without one, only a key or the same quote does.
        self._is_protected = world.schedule.repeat_window and wish.rail not in ("device", "free")
        self._must_repeat_exactly = False
        loses_answers = any(fault.startswith(("crash", "answer")) for fault in world.schedule.faults)
        self._keyed = wish.keyed or (loses_answers and wish.name not in SERVICES and not self._is_protected)

    async def shop(self, tries):
        for _ in range(tries):
            if self.satisfied:
                return
            pauses = (0.5, 3, 15) if self._world.schedule.has_owner else (0.01, 0.5, 3)  # a person is slow
            await anyio.sleep(self._random.choice(pauses) * self._random.random())
            if call := await self._next_call():
                self._last_call = call
                await self._hear(await self._ask(*call))

    async def ask_for_the_result_again(self):
        """Long after, with the very call that was delivered. A key or a quote names its purchase for good."""
        if self.ending == "delivered" and {"idempotency_key", "quote_id"} & self._last_call[1].keys():
            await self._hear(await self._ask(*self._last_call))

    async def _next_call(self):
        key = {"idempotency_key": self.name} if self._keyed else {}
        if not self.wish.is_order:
            connection, capability = self.wish.name.split(" ", 1)
            call = {"connection": connection, "capability": capability, "arguments": ARGUMENTS.get(self.wish.name, {})}
            return "call_capability", call | key
        if self.wish.name == WEB_SEARCH:
            return "place_order", by_id(WEB_SEARCH, max_price="1") | key
        service_type, given = SERVICES[self.wish.name]
        if self._quote_id is None or (not self._must_repeat_exactly and self._random.random() < 0.5):
            found = await (await self._world.any_server()).call(
                self.agent, "search_market", {"service_type": service_type}
            )
            if found and found.get("error", {}).get("code") == "AGENT_PAIRING_INACTIVE":
                await self._world.call(self.agent, "pair")
            for quote in (found or {}).get("quotes", ()):
                if quote["service_id"] == self.wish.name:
                    self._quote_id = quote["quote_id"]
        if self.wish.rail == "device" and self._random.random() < 0.5:
            given = given | {
                "commandId": self._random.choice(("example-001", f"invented-{self._random.getrandbits(32)}"))
            }
        return self._quote_id and ("place_order", {"quote_id": self._quote_id, "input": given, **key})

    async def _ask(self, tool, arguments):
        """Now and then the same call goes out twice at once. The answer that says the most stands."""
        answers = []

        async def ask():
            server = await self._world.any_server()
            answer = await server.call(self.agent, tool, arguments)
            dropped = self._world.weather.drops_answer()
            answers.append(None if dropped else answer)
            self._must_repeat_exactly |= (server.dead or dropped) and not self._is_protected

        twice = (self._keyed or self.wish.is_order or self._is_protected) and self._random.random() < 0.15
        self.charged = "unknown"
        async with anyio.create_task_group() as calls:
            for _ in range(2 if twice else 1):
                calls.start_soon(ask)
        return max(answers, key=lambda answer: (_is_final(answer), _FIRMNESS[_charged(answer)]))

    async def _hear(self, answer):
        self.charged, self.satisfied = _charged(answer), _is_final(answer)
        if answer is not None:
            self.ending = "delivered" if answer["ok"] and self.satisfied else answer.get("error", {}).get("code")
            self.ending = self.ending or "pending"
            self._world.auditor.check_answer(self, answer)
            self._world.goods.check(self.wish, answer)
        self._world.note(self.name, answer and self.ending, self.charged)
        if self.ending in _PUSHES and self._random.random() < 0.5:
            tool, arguments = self._random.choice(_PUSHES[self.ending])
            await self._world.call(self.agent, tool, **arguments)
        is_left_waiting = self._world.schedule.has_owner and self._random.random() < 0.3
        if answer is not None and self.ending == "APPROVAL_REQUIRED" and not is_left_waiting:
            asked = answer["error"]["details"]["approval_id"]

            def approve(tx):
                if approvals.get(tx, asked).state == "waiting":
                    approvals.decide(tx, asked, approve=True, by="owner")

            await self._world.store.write(approve, agent=self.agent)


def _charged(answer):
    if answer is None or answer.get("status") == "pending":
        return "unknown"
    if not answer["ok"]:
        return answer["error"]["charged"]
    return "no" if answer["paid"]["amount"] == "0" and not answer["paid"].get("credits") else "yes"


def _is_final(answer):
    if answer is None:
        return False
    if answer["ok"]:
        return answer["status"] != "pending"
    return answer["error"]["code"] in _FINAL and answer["error"]["retry"] != "later"
