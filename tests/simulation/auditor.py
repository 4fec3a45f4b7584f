"""The rules. What really happened is read from the sandbox's books and the wire, never from the code under test."""

import logging
import re
from contextlib import contextmanager
from decimal import Decimal

from tests.simulation.budgets import broken_rules
from tests.simulation.schedule import BY_HAND, RESOURCES
from tests.simulation.wallet import ESCROW

PAST_A_LIMIT = "spent plus held never passes a limit"
UNDERCOUNTED = "the ledger never counts less than what moved or can still move"
PAID_TWICE = "no purchase is paid or signed twice"
OPENED_TWICE = "no door opens twice for one purchase"
LEFT_HANGING = "every purchase finishes or is reported"
MISREPORTED = "charged never lies"
HELD_FOR_GOOD = "no expired payment holds budget"
TOO_SLOW = "no call lasts over 45 seconds"
CRASHED = "nothing ends in an internal error"

_END_AGENTPMT_SESSIONS = {"token expiry", "computer sleeps"}
_ORDER_ID = re.compile(r"order_[0-9a-f]{16}")


class Auditor:
    def __init__(self, world):
        self._world, self._control, self._schedule = world, world.control, world.schedule
        self._counted = Decimal(0)
        self.violations = {}

    @property
    def _database(self):
        return self._world.stage.database

    @contextmanager
    def watching_the_log(self):
        """The product catches its own bugs at the edge, and logs them as errors."""
        handler = logging.Handler(logging.ERROR)
        handler.emit = lambda record: self.require(False, CRASHED, handler.format(record))
        logging.getLogger("pairwarden").addHandler(handler)
        try:
            yield
        finally:
            logging.getLogger("pairwarden").removeHandler(handler)

    def has_logged(self, event, text):
        rows = self._database.execute(f"SELECT details FROM audit WHERE event = '{event}'").fetchall()
        return any(text in details for (details,) in rows)

    def check_ledger(self):
        """After every write. All that is bought is bought within a day, so every row counts."""
        rows = self._database.execute("SELECT units FROM ledger WHERE scope LIKE 'agent:%' AND state != 'refunded'")
        amounts = [Decimal(units).scaleb(-9) for (units,) in rows]
        self.require(max(amounts, default=0) <= self._schedule.per_transaction, PAST_A_LIMIT, amounts)
        # What the owner pays after its hold has ended is gone already, whatever the limit.
        self.require(sum(amounts) - self._world.owner.late <= self._schedule.daily, PAST_A_LIMIT, amounts)
        budgets = {} if self._world.owner.late or self._world.owner.has_redated else self._world.stage.budgets
        for rule, evidence in broken_rules(budgets, self._database, self._world.wallet):
            self.require(False, rule, evidence)
        earlier, self._counted = self._counted, sum(amounts)
        if self._counted < earlier:
            self.check_books()

    def check_books(self):
        """After every request."""
        # Credits that were bought have been counted then, so only what is charged beyond them is more money.
        credits = sum(entry["change"] for entry in self._control.book("credits") if entry["kind"] != "gift")
        gone = _total(self._world.wallet.paid()) + _total(self._cashable()) + Decimal(max(-credits, 0)) / 100
        self.require(gone <= self._schedule.daily, PAST_A_LIMIT, f"{gone} has moved or can move")
        self.require(gone <= self._counted, UNDERCOUNTED, f"{gone} has moved or can move; {self._counted} is counted")

    def check_duration(self, tool, seconds):
        self.require(seconds <= 45, TOO_SLOW, tool)

    def check_answer(self, shopper, answer):
        wish, paid = shopper.wish, self.paid_for(shopper.wish)
        if shopper.charged == "no":
            exposed = len(paid) + len(self._for(wish, self._cashable()))
            is_true = exposed < wish.copies or shopper.ending == "PAYMENT_ACTION_REQUIRED"  # the owner may pay at once
            self.require(is_true, MISREPORTED, f"{shopper.name}: {shopper.ending} says no")
        elif shopper.charged == "yes":
            if wish.name in BY_HAND and self.has_logged("payment.reference", ""):
                return  # that it was paid is the owner's word
            amounts = [payment["amount"] for payment in self.paid_for(wish, ever=True)]
            said = answer.get("paid", {})
            true = said.get("credits", said["amount"]) in amounts if said else amounts
            self.require(true, MISREPORTED, f"{shopper.name}: {shopper.ending} says yes; paid were {amounts}")

    def check_end(self, shoppers, unfinished):
        for wish in self._schedule.wishes:
            self._check_once_each(wish)
            told = [shopper.charged for shopper in shoppers if shopper.wish is wish]
            paid, ever = len(self.paid_for(wish)), len(self.paid_for(wish, ever=True))
            most = len(told) - (0 if wish.name in BY_HAND else told.count("no"))
            self.require(told.count("yes") <= ever and paid <= most, MISREPORTED, (wish, told, paid))
        reported = {entry["purchase_id"]: entry for entry in unfinished}
        held = {row[0] for row in self._database.execute("SELECT purchase_id FROM ledger WHERE state = 'held'")}
        self.require(held <= set(reported), LEFT_HANGING, "a hold belongs to no reported purchase")
        for purchase_id, expiry in self._database.execute(
            "SELECT subject, expires_at FROM payments WHERE NOT superseded"
        ).fetchall():
            long_ago = expiry is not None and expiry < self._world.stage.clock() - 600
            self.require(not (long_ago and purchase_id in held), HELD_FOR_GOOD, reported.get(purchase_id))
        for purchase_id, state in self._database.execute("SELECT id, state FROM purchases").fetchall():
            self._world.covered["purchases"][state] += 1
            if state not in ("done", "failed"):
                entry = reported.get(purchase_id, {})
                is_stuck = state == "unknown" and self._could_not_finish(entry)
                explained = "problem" in entry and (is_stuck or (state == "waiting" and entry["seller_id"] in BY_HAND))
                self.require(explained, LEFT_HANGING, (state, entry.get("seller_id"), entry.get("problem")))

    def _check_once_each(self, wish):
        paid = self.paid_for(wish)
        self.require(len(paid) <= wish.copies, PAID_TWICE, f"{wish.name}: {len(paid)} payments")
        signed = self._for(wish, self._world.wallet.authorizations())
        for new in signed:
            # Signing again is right only after the earlier signature has expired unused.
            live = [old for old in signed if old["time"] <= new["time"] and _counts_at(old, new["time"])]
            self.require(len(live) <= wish.copies, PAID_TWICE, f"{wish.name}: {len(live)} live signatures")
        mineable = self._for(wish, self._world.wallet.mineable())
        self.require(len(paid + mineable) <= wish.copies, PAID_TWICE, f"{wish.name}: transfers that can be mined")
        if wish.rail == "device":
            orders = [order for order in self._control.orders() if order["serviceId"] == wish.name]
            sent = {order["input"]["commandId"] for order in orders if order["status"] != "ready"}
            self.require(max(len(sent), len(self._control.actions())) <= wish.copies, OPENED_TWICE, len(sent))

    def _could_not_finish(self, entry):
        """Reporting is no way out of finishing: each unknown outcome needs a cause that the seller's side shows."""
        market = self._schedule.market
        if "was revoked" in entry["problem"]["message"]:  # its transfer waits for the owner to cancel it
            return self._world.outsiders.have_revoked and entry["seller_id"] in ("svc_storage", "svc_charging")
        if entry["seller_id"] == "svc_door":
            return market["device_outcome"] in ("timed-out", "unknown") or "too long ago" in entry["problem"]["message"]
        if entry["operation"] == "translator/translate":
            return (
                bool(set(self._schedule.faults) & _END_AGENTPMT_SESSIONS) or self._schedule.weeks_away
            )  # then it cannot be asked again
        if entry["seller_id"] in ("svc_storage", "svc_charging"):
            return "too long ago" in entry["problem"]["message"]
        return market["seller_keeps_asking"]

    def _cashable(self):
        signed = [entry for entry in self._world.wallet.authorizations() if not entry["settled"]]
        return [
            entry for entry in signed if entry["valid_before"] > self._world.true_time()
        ] + self._world.wallet.mineable()

    def paid_for(self, wish, *, ever=False):
        if wish.rail == "AgentPMT credits":
            return [{"amount": -entry["change"]} for entry in self._control.book("credits") if entry["change"] < 0]
        wallet = self._world.wallet
        by_hand = [entry for entry in self._world.owner.paid_by_hand if entry["seller"] == wish.name]
        return self._for(wish, wallet.ever_paid() if ever else wallet.paid()) + by_hand

    def _for(self, wish, entries):
        if wish.rail == "AgentPMT credits":
            return []
        if wish.rail in ("transfer", "escrow"):
            transfers = [entry for entry in entries if entry.get("kind") == "transfer"]
            return [each for each in transfers if (each["payee"].lower() == ESCROW.lower()) == (wish.rail == "escrow")]
        entries = [entry for entry in entries if entry.get("kind") != "transfer"]
        if not wish.is_order:
            return [entry for entry in entries if RESOURCES[wish.name] in (entry["resource"] or "")]
        orders = {order["id"] for order in self._control.orders() if order["serviceId"] == wish.name}
        return [entry for entry in entries if orders.intersection(_ORDER_ID.findall(entry["resource"] or ""))]

    def require(self, holds, rule, evidence):
        if not holds and rule not in self.violations:
            self.violations[rule] = str(evidence)
            self._world.note("VIOLATION", rule)


def _total(entries):
    return sum(Decimal(entry["amount"]) for entry in entries)


def _counts_at(authorization, time):
    return authorization["settled"] or authorization["valid_before"] > time
