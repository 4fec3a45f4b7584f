"""What a seed decides before the run."""

from dataclasses import dataclass, replace
from decimal import Decimal

from tests.support.market import WEB_SEARCH

# What can be wanted, and how it is paid. A name with a space is a connection and its capability.
RAILS = {
    "svc_price_feed_pro": "x402",
    "svc_compute_cpu": "x402",
    "svc_compute_gpu": "x402",
    "svc_rtk": "x402, priced late",
    WEB_SEARCH: "x402, estimated and ordered by its id",
    "svc_storage": "transfer",
    "svc_geocode": "free",
    "svc_door": "device",
    "shop GET /report": "x402 call",
    "shop POST /v1/translate": "x402 call",
    "studio GET /image": "x402 call for a file",
    "studio POST /exports": "x402 call that redirects",
    "studio POST /renders": "x402 call that is polled",
    "studio POST /videos": "x402 call that is polled with its payment",
    "studio POST /tickets": "x402 call with a payment identifier",
    "studio POST /transcripts": "x402 call that is polled with a sign-in",
    "studio PUT /uploads": "x402 call that sends a file",
    "studio GET /appraisals": "x402 call with a new payee each time",
    "weather GET /forecast": "x402 call behind AgentDoor",
    "agentpmt buy_credits": "AgentPMT credit pack",
    "agentpmt translator/translate": "AgentPMT credits",
}
BY_HAND = {"svc_charging": "escrow", "svc_parking": "card"}  # wanted only where there is an owner
ARGUMENTS = {
    "studio PUT /uploads": {"$file": "route.csv"},
    "agentpmt buy_credits": {"credits": 500},
    "agentpmt translator/translate": {"text": "The machine is ready."},
}
# Part of the path under which the sandbox books a call's payment.
RESOURCES = {
    "shop GET /report": "/x402/report",
    "shop POST /v1/translate": "/x402/v1/translate",
    **{name: f"/studio/{name.rpartition('/')[2]}" for name in RAILS if name.startswith("studio")},
    "weather GET /forecast": "/agentdoor/forecast",
    "agentpmt buy_credits": "/credits/purchase",
}

FAULTS = (
    "request lost",
    "reply lost",
    "body breaks",
    "unreachable",
    "5xx before the effect",
    "5xx after the effect",
    "429",
    "slow request",
    "slow reply",
    "token expiry",
    "outside policy change",
    "outside pause",
    "price change",
    "cancellation",
    "answer dropped by the host",
    "the host leaves",
    "crash before a request",
    "crash after a request",
    "crash at a write",
    "computer sleeps",
    "clock set back",
    "mining stops",
)


@dataclass(frozen=True)
class Wish:
    """`copies` purchases of one thing. Several are twins: the same input under different keys."""

    name: str
    copies: int
    keyed: bool

    @property
    def rail(self):
        return RAILS.get(self.name) or BY_HAND[self.name]

    @property
    def is_order(self):
        return " " not in self.name


@dataclass(frozen=True)
class Schedule:
    servers: int
    per_transaction: Decimal
    daily: Decimal
    approvals: bool
    has_node: bool
    repeat_window: bool
    wallet: str  # funded, empty until the storm ends, or empty
    weeks_away: bool
    market: dict
    paywall: dict
    wishes: tuple[Wish, ...]
    faults: tuple[str, ...]
    fault_rate: float
    on_solana: bool = False
    has_owner: bool = False
    clock_error: float = 0  # how far this computer's clock is ahead from the start

    def with_owner(self, random):
        """The owner matters most where we send transfers, or a person pays."""
        name = random.choice(("svc_storage", "svc_storage", "svc_charging", "svc_charging", "svc_parking", None))
        wishes = self.wishes[:2]
        if name and name not in (wish.name for wish in wishes):
            wishes += (Wish(name, random.choice((1, 2)) if name == "svc_storage" else 1, keyed=True),)
        has_node = self.has_node or name in ("svc_storage", "svc_charging")
        clock_error = random.choice((0, 0, 0, 0, 0, 3600, 5000, -600))
        return replace(self, has_owner=True, wishes=wishes, has_node=has_node, clock_error=clock_error)

    @classmethod
    def drawn(cls, random):
        def mostly(usual, *others):
            return usual if random.random() < 0.8 else random.choice(others)

        wishes = []
        for name in random.sample(list(RAILS), random.choice((1, 2, 2, 3))):
            copies = random.choice((1, 1, 2, 3) if name == "svc_storage" else (1, 1, 1, 2))
            wishes.append(Wish(name, copies, keyed=copies > 1 or random.random() < 0.3))
        keeps_asking = random.random() < 0.05
        return cls(
            servers=random.randint(1, 3),
            per_transaction=Decimal(mostly("5", "1.2")),
            daily=Decimal(random.choice(("1.25", "4.2", "5.3", "10", "20"))),
            approvals=mostly(False, True),
            has_node=any(wish.rail == "transfer" for wish in wishes) or random.random() < 0.5,
            repeat_window=random.random() < 0.5,
            wallet=mostly("funded", "funded", "empty until the storm ends", "empty"),
            weeks_away=random.random() < 0.25,
            market={
                "enforce_limits": random.random() < 0.5,
                "token_lifetime": 120,
                "rotation_kills_token": mostly(True, False),
                "second_execute": random.choice(("replay", "refuse")),
                "x402_settles_at": random.choice(("execute", "proof")),
                "bare_orders": mostly(False, True),
                "orders_newest_first": mostly(True, False),
                "missing_payment": random.choice(("null", "not-found")),
                "daily_counts": random.choice(("created", "paid")),
                "device_outcome": mostly("applied", "rejected", "timed-out", "unknown"),
                "seller_keeps_asking": keeps_asking,
            },
            paywall={"repeat": random.choice(("replay", "refuse")), "keep_asking": keeps_asking},
            wishes=tuple(wishes),
            # A few kinds at a time, so that each is also met often, and in runs.
            faults=tuple(random.sample(FAULTS, random.choice((1, 2, 4, len(FAULTS))))),
            fault_rate=random.choice((0.1, 0.2, 0.35)),
        )
