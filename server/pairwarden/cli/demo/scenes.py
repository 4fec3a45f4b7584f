"""What the scripted agent does. Every figure that is shown comes from a tool's result."""

from decimal import Decimal

from pairwarden.cli.demo.stage import Json, Stage, compact, expect
from pairwarden.cli.output import say
from pairwarden.settings.nodes import has_solana_extra

WEB_SEARCH, QUERY = "agentic-market:lookfar:search:92c9d0a2", {"query": "loading bays"}
JOB = {"image": "route-planner:2"}

# The protocol, then the sandbox's connection, capability and arguments.
ELSEWHERE: list[tuple[str, str, str, Json]] = [
    ("AgentDoor", "weather", "GET /forecast", {"city": "Berlin"}),
    ("x402 on Solana", "harbour", "GET /wind", {}) if has_solana_extra() else ("x402", "shop", "GET /weather", {}),
    ("agents-chain", "billing", "getBalance", {}),
    ("Agent Auth", "bank", "get_balance", {}),
    ("AgentPMT", "agentpmt", "buy_credits", {"credits": 500}),
    ("AgentPMT", "agentpmt", "geocoder/geocode", {"address": "Berlin"}),
]


async def first_purchase(stage: Stage) -> None:
    say("An MCP client calls `pairwarden serve --sandbox`: real signatures, play money.", style="bold")
    pairing = await stage.ok("pair", "")
    policy = pairing["policy"]
    stage.show(
        f"{pairing['machine_id']} is paired. The owner allows {policy['per_transaction_limit']} "
        f"{policy['currency']} an order and {policy['daily_spend_limit']} a day."
    )

    service_type = "compute.marketplace"
    quotes = (await stage.ok("search_market", service_type, service_type=service_type))["quotes"]
    for quote in quotes:
        verdict = "allowed" if quote["allowed"] else quote["why_not"]["code"]
        stage.show(f"{quote['quote_id']}  {quote['name']:<28}{_price(quote):>9}  {verdict}")
    allowed, too_expensive = ([quote for quote in quotes if quote["allowed"] is wanted] for wanted in (True, False))
    expect(allowed and too_expensive, "one quote within the limits and one beyond them")

    best = max(allowed, key=lambda quote: Decimal(quote["price"]))
    order = await stage.ok("place_order", f"{best['name']}, {compact(JOB)}", quote_id=best["quote_id"], input=JOB)
    expect((order["status"], order["paid"]["amount"]) == ("confirmed", best["price"]), "a paid, confirmed order")
    stage.show(f"Paid {_paid(order)} by {best['payment_rail']}. Delivered and {order['status']}.", "green")
    stage.show(compact(order["result"]))

    listed = await stage.ask("describe_service", service_id=WEB_SEARCH)
    caption = f"{listed['name']}, estimated at {_price(listed)}, with max_price 0.05"
    search = await stage.ok("place_order", caption, service_id=WEB_SEARCH, input=QUERY, max_price="0.05")
    expect(listed["price_is_estimate"] and search["status"] == "confirmed", "an estimate to be bought")
    stage.show(f"Paid {_paid(search)}, the price that the seller's terms named.", "green")

    stage.heading("Now the agent repeats itself, and then overreaches.")
    again = await stage.ok("place_order", "the first order again", quote_id=best["quote_id"], input=JOB)
    expect(again.get("replayed") and again["result"] == order["result"], "the first result again")
    stage.show(f"Replayed {again['order_id']}: the stored result, and no second payment.", "green")

    refused = too_expensive[0]
    error = await stage.refused(
        refused["why_not"]["code"], "place_order", refused["name"], quote_id=refused["quote_id"], input=JOB
    )
    expect(error["details"]["alternatives"], "the refusal to name a quote that would pass")
    paid = sum(Decimal(each["paid"]["amount"]) for each in (order, search))
    expect(await _show_budget(stage) == paid, "exactly two payments")


async def one_budget(stage: Stage) -> None:
    stage.heading("The same budget covers every other protocol.")
    spent = Decimal((await stage.ask("get_status"))["limits"]["spent"])
    for protocol, connection, capability, arguments in ELSEWHERE:
        call = {"connection": connection, "capability": capability, "arguments": arguments}
        done = await stage.ok("call_capability", f"{connection}: {capability}, over {protocol}", **call)
        expect(done["status"] == "done", f"{capability} to finish")
        spent += Decimal(done["paid"]["amount"])
        left = (await stage.ask("get_status"))["limits"]["remaining"]
        stage.show(f"{_cost(done)} {left} USD is left.", "green")
        stage.show(compact(done["result"]))

    stage.heading("What is left is too little, whoever asks.")
    code = "AGENT_DAILY_LIMIT_EXCEEDED"
    report = {"connection": "shop", "capability": "GET /report"}
    await stage.refused(code, "call_capability", "shop: GET /report, over x402", **report)
    quote = (await stage.ask("search_market", service_type="compute.marketplace"))["quotes"][0]
    await stage.refused(code, "place_order", f"{quote['name']}, on the market", quote_id=quote["quote_id"], input=JOB)
    expect(await _show_budget(stage) == spent, "the payments to add up to what is spent")


async def _show_budget(stage: Stage) -> Decimal:
    limits = (await stage.ask("get_status"))["limits"]
    stage.heading(
        f"Spent {limits['spent']} of {limits['daily']} {limits['currency']} today; {limits['remaining']} is left."
    )
    return Decimal(limits["spent"])


def _price(quote: Json) -> str:
    return f"{quote['price']} {quote['currency']}"


def _cost(result: Json) -> str:
    if Decimal(result["paid"]["amount"]):
        return f"Paid {_paid(result)}."
    return f"Used {credits} prepaid credits." if (credits := result["paid"].get("prepaid_credits")) else "Free."


def _paid(result: Json) -> str:
    return f"{result['paid']['amount']} {result['paid']['currency']}"
