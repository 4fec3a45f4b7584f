"""Listing and invoking tools, by the older route, the newer one, or a single x402 payment."""

from typing import Any

from pydantic import Field

from pairwarden_sandbox.chain import USDC
from pairwarden_sandbox.services.agentpmt import credits
from pairwarden_sandbox.services.agentpmt.catalogue import TOOLS, Action, Tool
from pairwarden_sandbox.services.agentpmt.envelope import (
    API,
    Envelope,
    check_action,
    check_path,
    fail,
    service,
)
from pairwarden_sandbox.services.paywall import PAYEE
from pairwarden_sandbox.services.service import Call, Reply, unprocessable
from pairwarden_sandbox.store import Json


class Invocation(Envelope):
    parameters: dict[str, Any] = Field(default_factory=dict)


@service.route("GET", f"{API}/tools")
def list_tools(call: Call) -> Reply:
    if (shape := call.knobs["catalogue"]) == "none":
        raise fail(call, 404, "Not Found")
    listed = [_listed(call, tool, shape) for tool in TOOLS]
    if not (size := call.knobs["page_size"]):
        return Reply({"tools": listed})
    cursor = call.request.query_params.get("cursor", "")
    end = size + (start := int(cursor) if cursor.isascii() and cursor.isdigit() and len(cursor) < 9 else 0)
    return Reply({"tools": listed[start:end], "next_cursor": str(end) if end < len(listed) else None})


@service.route("POST", f"{API}/tools/{{product}}/invoke")
def invoke_by_id(call: Call) -> Reply:
    if not call.knobs["older_route"]:
        raise fail(call, 404, "Not Found")
    signed = call.parse(Invocation, unprocessable)
    check_action(call, signed, "invoke", call.params["product"], signed.parameters)
    tool = next((tool for tool in TOOLS if tool.product_id == call.params["product"]), None)
    only = tool.actions[0].name if tool and len(tool.actions) == 1 else None
    return _charge_and_run(call, signed, *_find(call, tool, signed.parameters.get("action", only)))


@service.route("POST", f"{API}/tools/{{product}}/actions/{{action}}/invoke")
def invoke_by_path(call: Call) -> Reply:
    named = next((tool for tool in TOOLS if tool.slug == call.params["product"]), None)
    tool, action = _find(call, named, call.params["action"])
    if action.x402 and isinstance(call.json, dict) and not call.json.keys() & Envelope.model_fields.keys():
        return _sell_one_call(call, tool, action)
    signed = call.parse(Invocation, unprocessable)
    spellings = [
        f"{prefix}/external/tools/{tool.slug}/actions/{name}/invoke{slash}"
        for name in dict.fromkeys([action.slug, action.name])
        for prefix in ("", "/api")
        for slash in ("", "/")
    ]
    check_path(call, signed, spellings, signed.parameters)
    return _charge_and_run(call, signed, tool, action)


def _listed(call: Call, tool: Tool, shape: str) -> Json:
    about = {"name": tool.name, "description": tool.description + call.world.echo.text()}
    entry = {"product_id": tool.product_id, "available": tool.available}
    actions = [
        {
            "name": action.name,
            "slug": action.slug,
            "description": action.description,
            "price_credits": _price(call, tool, action),
            "input_schema": action.schema,
            "x402_enabled": action.x402,
        }
        for action in tool.actions
    ]
    price = max(_price(call, tool, action) for action in tool.actions)
    fields = {name: field for action in tool.actions for name, field in action.schema["properties"].items()}
    fields["action"] = {"type": "string", "enum": [action.name for action in tool.actions]}
    schema = {"type": "object", "properties": fields, "required": ["action"]}
    shapes: dict[str, Json] = {
        "actions": {"slug": tool.slug, **about, "actions": actions},
        "enum": {"slug": tool.slug, **about, "price_credits": price, "schema": schema},
        "function": {"function": {**about, "parameters": schema, "x-pricing": {"price_per_unit": price}}},
        "ids": {},
    }
    return entry | shapes[shape]


def _find(call: Call, tool: Tool | None, name: object) -> tuple[Tool, Action]:
    if tool is None or not tool.available:
        raise fail(call, 404, "No such tool is available")
    for action in tool.actions:
        if name in (action.name, action.slug):
            return tool, action
    raise fail(call, 400, f"The action must be one of {', '.join(action.name for action in tool.actions)}")


def _price(call: Call, tool: Tool, action: Action) -> int:
    return int(call.knobs["prices"].get(f"{tool.slug}/{action.slug}", action.credits))


def _validate(call: Call, action: Action, parameters: Json) -> None:
    if faults := action.off_schema(parameters):
        raise fail(call, 400, "; ".join(faults))


def _run(call: Call, wallet: str, tool: Tool, action: Action, parameters: Json) -> Json:
    output = call.deliver(f"{tool.slug}/{action.slug}", wallet, parameters, action.output)
    response = {"status_code": 200, "success": True, "data": {"success": True, "output": output}}
    return {"success": True, "response": response}


def _charge_and_run(call: Call, signed: Invocation, tool: Tool, action: Action) -> Reply:
    _validate(call, action, signed.parameters)
    world, price, failure = call.world, _price(call, tool, action), call.knobs["tool_failure"]
    charge, balance = price + call.knobs["surcharge"], credits.agentpmt_balance(world, signed.wallet)
    if charge > balance:
        raise fail(call, 402, "Insufficient credits", required_credits=charge, balance_credits=balance)
    if charge and failure != "free":
        about = {"capability": f"{tool.slug}/{action.slug}", "request_id": signed.request_id}
        credits.move(world, signed.wallet, -charge, "charge", **about)
    if failure:
        raise fail(call, 500, "The tool failed")
    reply = _run(call, signed.wallet, tool, action, signed.parameters)
    if call.knobs["report_charges"]:
        reply |= {"charged_credits": charge, "price_credits": price, "credit_source": "wallet"}
        reply |= credits.balance_fields(world, signed.wallet)
    return Reply(reply)


def _sell_one_call(call: Call, tool: Tool, action: Action) -> Reply:
    _validate(call, action, call.json)
    price = _price(call, tool, action)

    def produce(settlement: Json) -> Json:
        payment = {
            "token": "USDC",
            "asset": USDC,
            "amount_base_units": str(price * credits.UNITS_PER_CREDIT),
            "amount_usd": price / 100,
            "payer_wallet_address": settlement["payer"],
            "pay_to": PAYEE,
        }
        where = {name: settlement[name] for name in ("transaction", "network")}
        receipt = {**where, "resource_url": str(call.request.url), "payment": payment}
        return {**_run(call, settlement["payer"].lower(), tool, action, call.json), "x402": receipt}

    return credits.sell_for_credits_worth(call, price, produce)
