"""What sellers sent, read from the wire, against what callers can get."""

import hashlib
import json
from contextlib import suppress

from pairwarden.budget import approvals
from tests.support.rig import SERVICES

NOT_WHAT_WAS_SENT = "a caller gets what the seller sent"
PAID_AND_LOST = "what is paid for arrives, if the seller will send it again"
NEVER_ACTED = "a reported device action happened"


class Goods:
    def __init__(self, world):
        self._world, self._require = world, world.auditor.require
        self._bodies, self._parts = set(), set()

    def see(self, body):
        self._bodies.add(body)

    def see_part(self, part):
        self._parts.add(part)

    def check(self, wish, answer):
        if not answer["ok"] or answer["status"] == "pending":
            return
        if "file" in answer:
            bodies = self._parts if answer.get("incomplete") else self._bodies
            sent = answer["file"]["sha256"] in (hashlib.sha256(body).hexdigest() for body in bodies)
        else:
            sent = answer.get("result") and any(_holds(body, answer["result"]) for body in self._bodies)
        self._require(sent, NOT_WHAT_WAS_SENT, (wish.name, answer))
        if wish.rail == "device":
            opened = [action["commandId"] for action in self._world.control.actions()]
            self._require(answer["result"]["commandId"] == answer["purchase_id"] in opened, NEVER_ACTED, answer)

    async def check_all_can_be_fetched(self):
        """Also by a caller that never heard the answer."""
        world = self._world
        rows = world.stage.database.execute(
            "SELECT id, agent, intent, stage, amount, failure FROM purchases"
        ).fetchall()
        for purchase_id, agent, intent, stage, amount, error in rows:
            asked = json.loads(intent)
            wish = next(
                w
                for w in world.schedule.wishes
                if w.name in (asked["seller_id"], "{seller_id} {operation}".format(**asked))
            )
            if stage == "done":
                tool, name = ("get_order", "order_id") if wish.is_order else ("get_call", "call_id")
                answer = await world.call(agent, tool, **{name: purchase_id})
                self._require(answer["ok"], NOT_WHAT_WAS_SENT, answer)
                self.check(wish, answer)
            elif stage == "lost" and amount != "0" and self._seller_sends_again(wish):
                is_known_paid = json.loads(error)["code"] != "PAYMENT_EXPIRED"
                if world.outsiders.have_revoked and "was revoked" in error:
                    continue
                self._require(purchase_id in world.owner.ended or not is_known_paid, PAID_AND_LOST, (wish.name, error))

    async def check_the_door_opens_again(self):
        """Weeks later the same words are a new wish, whatever became of the old one."""
        world = self._world
        for wish in (wish for wish in world.schedule.wishes if wish.rail == "device"):
            world.pass_time(2 * 24 * 3600)
            world.control.configure(device_outcome="applied")
            agent, (service_type, given) = world.agent_of(wish), SERVICES[wish.name]
            found = await world.ask_until_answered(agent, "search_market", service_type=service_type, max_results=25)
            [quote] = [quote["quote_id"] for quote in found["quotes"] if quote["service_id"] == wish.name]
            before, order = (
                len(world.control.actions()),
                {"quote_id": quote, "input": given | {"commandId": "example-001"}},
            )
            answer = await world.ask_until_answered(agent, "place_order", **order)
            if asked := answer.get("error", {}).get("details", {}).get("approval_id"):
                await world.store.write(lambda tx, asked=asked: approvals.decide(tx, asked, approve=True, by="owner"))
                answer = await world.ask_until_answered(agent, "place_order", **order)
            self._require(answer["ok"] and len(world.control.actions()) == before + 1, NEVER_ACTED, answer)

    def _seller_sends_again(self, wish):
        schedule = self._world.schedule
        if schedule.market["seller_keeps_asking"] or wish.rail in ("device", "AgentPMT credits"):
            return False
        if wish.is_order:
            return schedule.market["second_execute"] == "replay"
        if wish.name.startswith("studio"):
            return wish.name.endswith("/tickets")
        return schedule.paywall["repeat"] == "replay"


def _holds(body, wanted):
    """Whether the body's JSON has that value in it, at any depth."""

    def within(value):
        parts = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
        return value == wanted or any(map(within, parts))

    with suppress(ValueError):
        return within(json.loads(body))
    return False
