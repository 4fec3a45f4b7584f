"""What the owner has last said about the first agent's pairing, kept apart from the code under test.

It counts from a moment after the command starts, whatever the market does, until a command that may lift it starts.
"""

import json
from decimal import Decimal

import anyio

from tests.simulation.schedule import BY_HAND

AGAINST_THE_OWNER = "nothing is bought against the owner's last word"
AT_ONCE_SECONDS = 0.001

_ORDERS = "SELECT id, intent, stage FROM purchases WHERE kind = 'order' AND agent = '{}'"
_PAYMENTS = "SELECT id, subject, amount_allowed FROM payments WHERE purpose = 'purchase' AND method != 'by hand'"
_PAST_RECALL = ("/payment-proof", "/execute")


class LastWord:
    def __init__(self, world):
        self._world = world
        self._said = {}  # "stop", "denied" or "most": when, and its value
        self._known = set()

    def say(self, kind, value=True):
        if self._world.computer.is_full:  # the command fails, and says so
            return
        self.check()
        self._known = set(self._commitments())
        self._said[kind] = (anyio.current_time() + AT_ONCE_SECONDS, value)

    def start_over(self):
        """A restore writes off what was open, which buys nothing."""
        self._known = set(self._commitments())

    def lift(self, *kinds):
        self.check()
        for kind in kinds:
            self._said.pop(kind, None)

    def check(self):
        """After every write."""
        if not self._said:
            return
        now = self._commitments()
        for new in now.keys() - self._known:
            seller, amount = now[new]
            is_against = self._holds("stop") or seller == self._holds("denied")
            is_against = is_against or amount > (self._holds("most") or amount)
            self._world.auditor.require(not is_against, AGAINST_THE_OWNER, (new, seller, amount, self._said))
        self._known = set(now)

    def see_request(self, request):
        if request.url.path.endswith(_PAST_RECALL) and len(self._world.stage.agents) == 1:
            self._world.auditor.require(not self._holds("stop"), AGAINST_THE_OWNER, request.url.path)

    def _holds(self, kind):
        since, value = self._said.get(kind, (0, None))
        return value if anyio.current_time() > since else None

    def _commitments(self):
        """Each order that is admitted, each door that is told to open, and each payment that the agent has signed."""
        database = self._world.stage.database
        rows = database.execute(_ORDERS.format(self._world.stage.agents[0])).fetchall()
        sellers = {purchase_id: json.loads(intent)["seller_id"] for purchase_id, intent, _ in rows}
        found = {purchase_id: (seller, 0) for purchase_id, seller in sellers.items()}
        for purchase_id, _, stage in rows:
            if sellers[purchase_id] == "svc_door" and stage not in ("open", "dropped"):
                found[f"action of {purchase_id}"] = ("svc_door", 0)
        for payment_id, subject, amount in database.execute(_PAYMENTS).fetchall():
            if subject in sellers and sellers[subject] not in BY_HAND:  # those are the owner's to pay
                found[payment_id] = (sellers[subject], Decimal(amount))
        return found
