"""Leaves purchases at every stage, over each way to pay. A name is "WAY, STAGE" or "WAY, STAGE, HOW".

Each has a price of its own, by which a test tells its payment on the chain from the others.
"""

from decimal import Decimal

from scripts.unfinished_0002.crashing_home import EVM_SEND, SOLANA_SEND, after, before, down
from tests.support.calls import call_of
from tests.support.rig import SERVICES

HOUR, DAY = 3600, 24 * 3600
OWNER = "0x00000000000000000000000000000000000A11cE"

# The built-in service that each is a copy of, and what differs.
WAYS = {
    "x402": ("svc_price_feed", {}),
    "solana x402": ("svc_price_feed", {"networks": ["solana"]}),
    "transfer": ("svc_storage", {}),
    "solana transfer": ("svc_map_tiles", {}),
    "by hand": ("svc_parking", {}),
    "escrow": ("svc_charging", {}),
}
ORDER, PROOF, EXECUTE, CONFIRM, INVOKE = "/orders$", "/payment-proof$", "/execute$", "/confirm$", "/invoke$"
MARKET_GONE = down("/orders/", "GET")
REFUSED = {"path": "/payment-intent$", "code": "VALIDATION_ERROR"}


class Purchases:
    def __init__(self, home):
        self.home, self.control, self.cases = home, home.control, {}
        self.addresses = home.call("get_status")["addresses"]

    def leave_old_ones(self):
        """Those that take days to reach their stage."""
        home, order = self.home, self._order
        unpaid = [order("by hand, unpaid"), order("escrow, unpaid")]
        expired = [order("solana x402, expired, cashed", after(EXECUTE))]
        expired.append(order("solana transfer, expired, unsent", before(*SOLANA_SEND)))
        expired.append(order("solana transfer, expired, mined", after(*SOLANA_SEND)))
        void = [order("x402, void", before(PROOF)), order("solana x402, void", before(PROOF))]
        written_off = order("x402, written_off", before(EXECUTE))
        home.pass_time(3 * DAY + HOUR)
        expired += [order("x402, expired, cashed", after(EXECUTE)), order("x402, expired, unused", before(EXECUTE))]
        home.pass_time(HOUR)
        for name in unpaid + void:
            self._let_go_on(name)
        for name in expired:
            self._let_go_on(name, down("/rpc$|/solana$"), before("/orders/", method="GET"))
        with home.without_node("base-sepolia"):
            self._let_go_on(written_off)

    def leave_recent_ones(self):
        self._leave_paid_by_wallet()
        self._leave_paid_by_owner()
        self._leave_device_actions()
        self._leave_calls()

    def leave_unsent_ones(self):
        order = self._order
        order("x402, open", before(ORDER))
        order("x402, open, ordered unheard", after(ORDER))
        order("transfer, open", before("/payment-intent$"))
        order("x402, signed, unsent", before(PROOF))
        self.control.set_mining(False)
        order("transfer, signed, pooled", after(*EVM_SEND))
        order("transfer, signed, unsent", before(*EVM_SEND))
        self._pay_from_wallet(order("escrow, signed, unsent"), before(*EVM_SEND))
        order("solana x402, signed, unsent", before(PROOF))
        order("solana transfer, signed, unsent", before(*SOLANA_SEND))

    def checked(self):
        stages = dict(self.home.rows("SELECT id, stage FROM purchases"))
        wrong = {name: stages[each["id"]] for name, each in self.cases.items() if stages[each["id"]] != each["stage"]}
        assert not wrong and len(stages) == len(self.cases), wrong
        return self.cases

    def _leave_paid_by_wallet(self):
        order, control = self._order, self.control
        for way in ("x402", "solana x402", "transfer", "solana transfer"):
            order(f"{way}, done")
            order(f"{way}, delivered", before(CONFIRM))
        for way in ("x402", "solana x402"):
            order(f"{way}, signed, cashed unheard", after(EXECUTE))
            order(f"{way}, paid", down(EXECUTE, when="after"), MARKET_GONE)
        order("x402, signed, in doubt", down(EXECUTE), MARKET_GONE)
        order("x402, dropped", REFUSED)
        for way, send in (("transfer", EVM_SEND), ("solana transfer", SOLANA_SEND)):
            order(f"{way}, signed, mined unheard", after(*send))
            order(f"{way}, paid", before(PROOF))
        for way in ("x402", "solana x402", "transfer"):
            order(f"{way}, lost", failure="The provider is out of order.")
        self._owner(order("x402, refunded", keep_open=True), "refund")
        self._owner(order("solana transfer, refunded", keep_open=True), "refund", "--received")
        self._owner(order("transfer, repaid", failure="The provider is out of order."), "refund")
        reverted = order("transfer, void, reverted", before(*EVM_SEND))
        balance = control.balance(wallet := self.addresses["wallet"])
        control.set_balance(wallet, "0")
        self._let_go_on(reverted)
        control.set_balance(wallet, balance)

    def _leave_paid_by_owner(self):
        order, pay = self._order, self._pay_by_hand
        for way, proof in (("by hand", PROOF), ("escrow", "/escrow-lock$")):
            order(f"{way}, awaiting_owner")
            pay(order(f"{way}, paid"), before(proof))
            pay(order(f"{way}, done"))
        pay(order("by hand, delivered"), before(CONFIRM))
        pay(order("escrow, wrong_reference"), typed="typo")
        self._owner(order("by hand, dropped"), "resolve", "--unpaid")
        self._pay_from_wallet(order("escrow, signed, mined unheard"), after(*EVM_SEND))

    def _leave_device_actions(self):
        def act(name, *faults):
            door = {"service_id": "svc_door", "operation": "execute-action", "input": SERVICES["svc_door"][1]}
            return self._begin(name, "place_order", door, None, faults)

        act("device, done")
        act("device, open", before(ORDER))
        act("device, acting, unsent", before(EXECUTE))
        act("device, acting, opened unheard", after(EXECUTE))
        act("device, delivered", before(CONFIRM))
        self._owner(act("device, lost", after(EXECUTE)), "resolve", "--paid")

    def _leave_calls(self):
        def call(name, connection, capability, amount, *faults, **arguments):
            self._begin(name, "call_capability", call_of(connection, capability, arguments), amount, faults)

        def use_credits(name, *faults):
            call(name, "agentpmt", "geocoder/geocode", None, *faults, address=name)

        call("x402 call, signed, unsent", "shop", "POST /translate", "1", before("/translate$", skip=1))
        call("x402 call, signed, cashed unheard", "shop", "GET /report", "4", after("/report$", method="GET", skip=1))
        call("solana call, done", "harbour", "GET /tides", "0.02")
        self.control.agentpmt_gift(self.addresses["wallet"], 100)
        use_credits("credits, done")
        use_credits("credits, signed, in doubt", down(INVOKE, times=1), {"path": INVOKE, "status": 401, "body": {}})
        use_credits("credits, signed, charged unheard", after(INVOKE))
        use_credits("credits, signed, unsent", before(INVOKE))
        call("credit pack, signed, unsent", "agentpmt", "buy_credits", "5", before("/purchase$", skip=1), credits=500)

    def _order(self, name, *faults, keep_open=False, **fields):
        like, differences = WAYS[name.partition(",")[0]]
        number = len(self.cases)
        service, price = f"svc_case_{number}", f"{(Decimal(101 + number) / 1000).normalize():f}"
        self.control.set_service(service, like=like, price=price, skill_key=service, **differences, **fields)
        [operation, *_] = self.home.call("describe_service", service_id=service)["operations"]
        arguments = {"service_id": service, "operation": operation["operation"], "input": SERVICES[like][1]}
        return self._begin(name, "place_order", arguments | ({"keep_open": True} if keep_open else {}), price, faults)

    def _begin(self, name, tool, arguments, price, faults):
        arguments = arguments | {"idempotency_key": name}
        with self.home.faults(*faults):
            answer = self.home.call(tool, **arguments)
        ids = {row[0] for row in self.home.rows("SELECT id FROM purchases")}
        new = ids - {each["id"] for each in self.cases.values()}
        assert len(new) == 1, (name, answer)
        way, stage, *_ = name.split(", ")
        self.cases[name] = {"id": new.pop(), "way": way, "stage": stage, "price": price, "call": [tool, arguments]}
        return name

    def _let_go_on(self, name, *faults):
        """As a server would by itself, but for this purchase alone."""

        async def take_up():
            async with self.home.runtime() as runtime:
                job = (await runtime.agent()).purchases.start(self.cases[name]["id"])
                while not job.ended:
                    await job.changed.wait()

        with self.home.faults(*faults):
            self.home.run(take_up)

    def _owner(self, name, command, *words, faults=(), status=0):
        with self.home.faults(*faults):
            self.home.command("orders", command, self.cases[name]["id"], *words, "--yes", status=status)

    def _pay_from_wallet(self, name, *faults):
        self._owner(name, "pay", "--from-wallet", faults=faults, status=None)

    def _pay_by_hand(self, name, *faults, typed=None):
        case = self.cases[name]
        if case["way"] == "escrow":
            escrow = self.home.json("orders", "show", case["id"])["terms"]["escrow_address"]
            case["reference"] = self.control.transfer(OWNER, escrow, case["price"])
        else:
            case["reference"] = f"receipt-{case['price']}"
        self._owner(name, "pay", typed or case["reference"], faults=faults, status=None)
