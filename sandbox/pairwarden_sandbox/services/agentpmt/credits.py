"""Credits: 100 to the dollar, bought by x402. Every movement is in the book `credits`."""

from collections.abc import Callable

from pairwarden_sandbox.services.agentpmt.envelope import API, Envelope, Wallet, check_action, fail, service
from pairwarden_sandbox.services.paywall import sell
from pairwarden_sandbox.services.service import Call, Reply, unprocessable
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.world import World

UNITS_PER_CREDIT = 10_000
_PACK = 500
_BALANCES = "agentpmt/balances"


class Purchase(Wallet):
    credits: int
    payment_method: str


@service.route("POST", f"{API}/credits/balance")
def read_balance(call: Call) -> Reply:
    signed = call.parse(Envelope, unprocessable)
    check_action(call, signed, "balance")
    if call.knobs["catalogue"] == "function":
        return Reply({"success": True, "data": {"balance": agentpmt_balance(call.world, signed.wallet)}})
    return Reply({"wallet_address": signed.wallet, **balance_fields(call.world, signed.wallet)})


@service.route("POST", f"{API}/credits/purchase")
def purchase(call: Call) -> Reply:
    wanted = call.parse(Purchase, unprocessable)
    if wanted.payment_method != "x402":
        raise fail(call, 400, "payment_method must be x402")
    if wanted.credits <= 0 or wanted.credits % _PACK:
        suggested = (max(wanted.credits, 0) // _PACK + 1) * _PACK
        raise fail(call, 400, f"credits must be a multiple of {_PACK}", suggested_credits=suggested)

    def credit(settlement: Json) -> Json:
        move(call.world, wanted.wallet, wanted.credits, "purchase", transaction=settlement["transaction"])
        return {"success": True, "credits_added": wanted.credits, **balance_fields(call.world, wanted.wallet)}

    return sell_for_credits_worth(call, wanted.credits, credit)


def sell_for_credits_worth(call: Call, credits: int, produce: Callable[[Json], Json]) -> Reply:
    """Version 2, but with version 1's header names welcome too."""
    return sell(
        call,
        credits * UNITS_PER_CREDIT,
        produce,
        payment_headers=["X-PAYMENT", "PAYMENT"],
        receipt_headers=["X-PAYMENT-RESPONSE"],
    )


@service.control
def agentpmt_balance(world: World, wallet: str) -> int:
    """A wallet's credits."""
    return int((world.store.get(_BALANCES, wallet.lower()) or {"credits": 0})["credits"])


@service.control
def agentpmt_gift(world: World, wallet: str, credits: int) -> None:
    """Give a wallet credits that it did not buy."""
    move(world, wallet.lower(), credits, "gift")


def balance_fields(world: World, wallet: str) -> Json:
    credits = agentpmt_balance(world, wallet)
    return {"balance_credits": credits, "balance_usd": credits / 100}


def move(world: World, wallet: str, change: int, kind: str, **about: object) -> None:
    world.store.put(_BALANCES, wallet, {"credits": agentpmt_balance(world, wallet) + change})
    world.books.record("credits", world.new_id("credit"), {"kind": kind, "wallet": wallet, "change": change, **about})
