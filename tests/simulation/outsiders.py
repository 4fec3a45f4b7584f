"""Others who have a hand in the pairing: an editor at the market, a market whose lists are odd, a second computer."""

import json
import random
from contextlib import suppress

import anyio
import httpx

from pairwarden.budget import approvals
from pairwarden.owner import pairings
from tests.sandbox.buyer import ACCOUNT, PAIRINGS, Buyer, offers_in
from tests.simulation.server import Terminal
from tests.support.market import RESOLD
from tests.support.rig import SERVICES

SHARE_OF_SCHEDULES = 0.4
TROUBLES = ("editor loosens", "editor tightens", "editor revokes", "odd lists", "second computer")
TOOK_ANOTHERS_ORDER = "an order with another's payment is never taken"
FALSELY_REVOKED = "a pairing is taken for revoked only if it is"

NO_RULES = {
    "per_transaction_limit": None,
    "daily_spend_limit": None,
    "denied_service_ids": [],
    "allowed_service_ids": [],
}
ODD_LISTS = {
    "empty": lambda items: [],
    "null role": lambda items: [each | {"agentRole": None} for each in items],
    "no policy": lambda items: [each | {"delegationPolicy": "?"} for each in items],
    "no status": lambda items: [each | {"status": None} for each in items],
}


def has_outsiders(seed):
    return random.Random(f"outsiders {seed}").random() < SHARE_OF_SCHEDULES


def is_second_computers(entry):
    return entry["payer"].lower() == ACCOUNT.address.lower()


class SecondComputer(Buyer):
    """It has the agent's key, and a wallet of its own."""

    def __init__(self, sandbox, key):
        super().__init__(sandbox)
        self._key = key

    async def proof(self):
        ours = (each for each in self.control.pairings() if each["agentAddress"] == self._key.address)
        pairing = [each for each in ours if each["status"] == "active"][-1]
        self.pairing_id = pairing["id"]
        identity = {name: pairing[name] for name in ("agentAddress", "agentProvider", "agentRole")}
        challenge = (await self.send("POST", f"{PAIRINGS}/challenges", identity))["item"]
        signature = self._key.sign_pairing_challenge(challenge["message"])
        return {"challengeId": challenge["challengeId"], "signature": signature}


class Outsiders:
    def __init__(self, world, seed):
        self._world, self._control = world, world.control
        self._random = random.Random(f"what outsiders do {seed}")
        self._troubles = self._random.sample(TROUBLES, self._random.choice((1, 2, 5))) if has_outsiders(seed) else []
        self._orders = [wish.name for wish in world.schedule.wishes if wish.is_order]
        self._paid_by_another = []
        self._control.configure(lists_revoked=self._random.random() < 0.7)
        self.have_revoked = False

    async def meddle(self):
        while self._troubles:
            await anyio.sleep(self._random.choice((0.2, 1, 6)) * self._random.random())
            if self._world.weather.calm:
                return
            match trouble := self._random.choice(self._troubles):
                case "editor loosens":
                    self.edit(status="active", **NO_RULES)
                case "editor tightens":
                    self.edit(denied_service_ids=self._orders[:1])
                case "editor revokes" if self._random.random() < 0.15:
                    self.have_revoked = True
                    self.edit(status="revoked")
                case "second computer" if self._random.random() < 0.4:
                    await self._buy_the_same()
                case _:
                    continue
            self._note(trouble)

    def edit(self, **changes):
        for pairing in self._control.pairings():
            if pairing["status"] != "revoked":
                self._control.edit_pairing(pairing["id"], **changes)

    async def garble(self, request, reply):
        is_list = request.method == "GET" and request.url.path.endswith("/agent-pairings") and reply.status_code == 200
        if not is_list or "odd lists" not in self._troubles or self._world.weather.calm or self._random.random() < 0.4:
            return reply
        self._note("odd lists")
        items = json.loads(await reply.aread())["items"]
        body = json.dumps({"items": ODD_LISTS[self._random.choice(list(ODD_LISTS))](items)}).encode()
        return httpx.Response(200, headers={"content-type": "application/json"}, stream=httpx.ByteStream(body))

    def clear_up(self):
        if "editor tightens" in self._troubles:
            self.edit(denied_service_ids=[])

    async def pair_again(self):
        """Once all is calm, the model asks, and the owner agrees and follows our advice."""
        world = self._world
        await anyio.sleep_until(world.weather.last_edit_lands_at + 0.001)
        for agent in world.stage.agents if self._troubles or world.schedule.has_owner else ():
            for _ in range(3):
                answer = await world.ask_until_answered(agent, "pair")
                if not (asked := answer.get("error", {}).get("details", {}).get("approval_id")):
                    break
                world.owner.word.lift("stop")
                await world.store.write(lambda tx, asked=asked: approvals.decide(tx, asked, approve=True, by="owner"))
            if "--reset" in answer.get("next_step", ""):  # what an editor tightened has outlived the pairing
                world.owner.word.lift("denied", "most")
                async with Terminal(world).opened() as runtime:
                    await pairings.follow_settings(runtime, await pairings.choose(runtime, None, agent))

    def check(self):
        """After every write."""
        if not self._troubles:
            return
        database, require = self._world.stage.database, self._world.auditor.require
        if self._paid_by_another:
            delivered = database.execute("SELECT remote_id FROM purchases WHERE stage IN ('delivered', 'done')")
            taken = {row[0] for row in delivered.fetchall()} & set(self._paid_by_another)
            require(not taken, TOOK_ANOTHERS_ORDER, taken)
        for (text,) in database.execute("""SELECT record FROM pairings WHERE record LIKE '%"revoked"%'""").fetchall():
            if (record := json.loads(text)).get("market", {}).get("status") == "revoked":
                [real] = [each for each in self._control.pairings() if each["id"] == record["pairing_id"]]
                require(real["status"] == "revoked", FALSELY_REVOKED, real["status"])

    async def _buy_the_same(self):
        """It leaves the order paid and ready, as one that is about to execute it."""
        other = SecondComputer(self._world.sandbox, self._world.stage.agent_keys[0])
        wanted = [wish.name for wish in self._world.schedule.wishes if wish.is_order and wish.rail.startswith("x402")]
        with suppress(LookupError, TypeError, ValueError, ConnectionError):  # it is refused, or meets a fault
            await other.rotate()
            if wanted and len(self._paid_by_another) < 2 and not self._world.schedule.on_solana:
                order_id, intent = await other.intent(wanted[0], input=(SERVICES | RESOLD)[wanted[0]][1])
                payment = other.sign(offers_in(intent)[0], nonce=f"0x{self._random.getrandbits(256):064x}")
                if "item" in await other.step(order_id, "payment-proof", payment=payment):
                    self._paid_by_another.append(order_id)

    def _note(self, trouble):
        self._world.note(trouble)
        self._world.covered["troubles with the pairing"][trouble] += 1
