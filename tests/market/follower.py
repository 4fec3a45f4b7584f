"""A model and an owner who do what a `next_step` says, and know nothing but its words and the error's details."""

import re

import anyio

from pairwarden.owner import manual_resolution
from pairwarden.store import freeze
from tests.support.market import owner_approves
from tests.support.rig import SERVICES

ADVICE = {}


def on(pattern):
    def register(action):
        ADVICE[re.compile(pattern, re.IGNORECASE)] = action
        return action

    return register


class Follower:
    def __init__(self, rig, model, tool, arguments, error):
        self.rig, self.model, self.tool, self.arguments = rig, model, tool, arguments
        self.error, self.details = error, error["details"]

    async def follow(self):
        """The answer that the first piece of advice leads to."""
        found = [
            (match, action) for words, action in ADVICE.items() if (match := words.search(self.error["next_step"]))
        ]
        assert found, f"nothing can be done with: {self.error['next_step']}"
        match, action = min(found, key=lambda pair: pair[0].start())
        return await action(self, *match.groups())

    async def again(self, *without, **changes):
        arguments = {name: value for name, value in self.arguments.items() if name not in without}
        return await self.model.call(self.tool, **arguments | changes)


@on(r"Call pair first|To undo that, call pair\.|Call pair for a new one")
async def pair(f):
    await f.model.ok("pair")
    return await f.again()


@on(r"Call pair without a challenge_id")
async def pair_afresh(f):
    return await f.again("challenge_id")


@on(r'call update_pairing with status "active"')
async def resume(f):
    answer = await f.model.call("update_pairing", status="active")
    return await f.again() if answer["ok"] else answer


@on(r"Stay within the limits that get_status shows")
async def stay_within(f):
    return await f.again(daily_spend_limit=(await f.model.limits())["daily"])


@on(r"call pair, then confirm_order for each of details.order_ids, then revoke_pairing")
async def close_orders(f):
    await f.model.ok("pair")
    for order_id in f.details["order_ids"]:
        await f.model.ok("confirm_order", order_id=order_id)
    return await f.model.call("revoke_pairing")


@on(r"Nothing more is needed: a paused pairing cannot search")
async def check_that_it_is_stopped(f):
    return await f.model.call("search_market", service_type="data.location")


@on(r"Use a machine that get_status lists")
async def use_listed_machine(f):
    return await f.again(machine_id=(await f.model.ok("get_status"))["machines"][0])


@on(r"one of details\.(machines|operations)|one from details\.(subscriptions)")
async def choose_from_details(f, *names):
    name = next(filter(None, names))
    choice = f.details[name][0]
    argument = {"machines": "machine_id", "operations": "operation", "subscriptions": "subscription_id"}[name]
    return await f.again(**{argument: choice[argument] if isinstance(choice, dict) else choice})


@on(r"a service_id from list_services")
async def use_listed_service(f):
    return await f.again(service_id=(await f.model.ok("list_services"))["services"][0]["service_id"])


@on(r"(?:Order|call place_order with quote_id) (quote_\w+)")
async def order_that_quote(f, quote_id):
    return await f.again("service_id", "operation", quote_id=quote_id)


@on(r"Call search_market(?: again|,) and order")
async def search_again(f):
    return await f.again(quote_id=(await f.model.quote("svc_price_feed"))["quote_id"])


@on(r"Give quote_id alone")
async def quote_alone(f):
    return await f.again("service_id", "operation", "machine_id")


@on(r"Choose (?:another seller|something cheaper|something for at most|a quote that .* allowed|a quote paid by x402)")
async def choose_another(f):
    quotes = (await f.model.ok("search_market", service_type="data.location"))["quotes"]
    quote = next(quote for quote in quotes if quote["allowed"])
    return await f.model.call("place_order", quote_id=quote["quote_id"], input=SERVICES[quote["service_id"]][1])


@on(r"(place_order|read_service)\W.*the same service_id, operation and input")
async def use_other_tool(f, tool):
    return await f.model.call(tool, **f.arguments)


@on(r"Correct input to match details.input_fields")
async def correct_input(f):
    def value(field):
        return field.get("fixed_value") or field.get("enum", [field.get("minimum", "PEAQ")])[0]

    return await f.again(input={field["key"]: value(field) for field in f.details["input_fields"] if field["required"]})


@on(r"Check the input with describe_service.*use a new idempotency_key")
async def use_example_input(f):
    service_id = (await f.model.ok("get_order", order_id=f.details["order_id"]))["service_id"]
    operation = (await f.model.ok("describe_service", service_id=service_id))["operations"][0]
    return await f.again(input=operation["example_input"], idempotency_key="corrected")


@on(r"^Use a new idempotency_key")
async def use_new_key(f):
    return await f.again(idempotency_key="new")


@on(r"list_orders shows yours")
async def use_listed_order(f):
    return await f.again(order_id=(await f.model.ok("list_orders"))["orders"][0]["order_id"])


@on(r"Read its final state with get_order")
async def read_order(f):
    return await f.model.call("get_order", order_id=f.arguments["order_id"])


@on(r"order the same service with the same input")
async def order_it_again(f):
    (order,) = f.rig.control.orders()  # what the model sent before
    return await f.model.call("place_order", service_id=order["serviceId"], input=order["input"], max_price="1")


@on(r"with read_service")
async def read_device(f):
    device = {"deviceId": f.arguments["input"]["deviceId"]}
    return await f.model.call("read_service", service_id="svc_door", operation="get-device-info", input=device)


@on(r'call place_order with the device service\'s service_id and operation "([\w-]+)"')
async def subscribe(f, operation):
    for service in (await f.model.ok("list_services", service_type="device.control"))["services"]:
        if operation in service["operations"]:
            described = await f.model.ok("describe_service", service_id=service["service_id"])
            (example,) = [each["example_input"] for each in described["operations"] if each["operation"] == operation]
            await f.model.ok("place_order", service_id=service["service_id"], operation=operation, input=example)
    return await f.again()


@on(r"Leave it out")
async def leave_out_cursor(f):
    return await f.again("cursor")


@on(r"Wait (?:a minute|\d+ seconds)|Repeating the same call resumes")
async def wait(f):
    await anyio.sleep(60)
    return await f.again()


@on(r"approv")
async def approve(f):
    await owner_approves(f.rig, f.error)
    return await f.again()


@on(r"`[^`]* unfreeze")
async def unfreeze(f):
    async with f.rig.runtime() as runtime:
        await runtime.store.write(lambda tx: freeze.set_frozen(tx, False, "test"))
    return await f.again()


@on(r"put them under \[market\.provider_credentials\.(\w+)\]")
async def add_credentials(f, provider):
    f.rig.configure(market={"provider_credentials": {provider: {"publisher_token": "the-owners-token"}}})
    return await f.again()


@on(r'set it up with the market and then to add "(\w+)" to providers_set_up')
async def set_provider_up(f, provider):
    f.rig.control.configure(providers_set_up=[provider])
    f.rig.configure(market={"providers_set_up": [provider]})
    return await f.again()


@on(r"set rpc_url under \[chains\.solana\]")
async def set_solana_up(f):
    f.rig.configure(chains={"solana": {"rpc_url": f"{f.rig.url}/solana"}})
    return await f.again()


@on(r"\b(?:fund|send)\b")
async def fund(f):
    f.rig.control.set_balance(f.details["address"], "10")
    return await f.again()


@on(r"pay (details\.pay_to|at details\.payment_url) and then to run `[^`]* orders pay (\w+) REFERENCE")
async def pay_by_hand(f, where, purchase_id):
    paid = "pay_to" in where and f.rig.control.transfer("0x" + "ab" * 20, f.details["pay_to"], f.details["amount"])
    async with f.rig.runtime() as runtime:
        await manual_resolution.pay(runtime, purchase_id, paid or "card-receipt-1")
    return await f.again()
