"""A plain x402 seller: version 2 at the top, and the same goods in version 1 under `/v1`."""

from functools import partial

from pairwarden_sandbox.chain import to_units
from pairwarden_sandbox.services.paywall import PAYWALL_KNOBS, sell
from pairwarden_sandbox.services.service import Call, Knob, Reply, Service
from pairwarden_sandbox.store import Json

service = Service(
    "x402",
    prices=Knob({}, "Other prices, by the route's last word."),
    **PAYWALL_KNOBS,
)

_GOODS: dict[str, tuple[str, Json]] = {
    "hours": ("0", {"open": "always"}),
    "weather": ("0.05", {"temperature_c": 18, "sky": "overcast"}),
    "translate": ("1.00", {"translation": "Die Maschine ist bereit."}),
    "report": ("4.00", {"title": "Charging demand this week", "peak_hour": 18}),
}
_DESCRIBED: dict[str, tuple[str, str, list[str]]] = {
    "hours": ("get", "The shop's opening hours", []),
    "weather": ("get", "The current temperature and sky in a city", ["city"]),
    "translate": ("post", "Translates a text into German", ["text"]),
    "report": ("get", "A report on this week's demand for charging", []),
}


@service.route("GET", "/openapi.json")
def _document(call: Call) -> Reply:
    paths = {}
    for name, (method, summary, fields) in _DESCRIBED.items():
        price = {"mode": "fixed", "currency": "USD", "amount": call.knobs["prices"].get(name, _GOODS[name][0])}
        operation: Json = {"summary": summary, "x-payment-info": {"price": price, "protocols": [{"x402": {}}]}}
        if method == "get":
            operation["parameters"] = [{"name": key, "in": "query", "schema": {"type": "string"}} for key in fields]
        else:
            schema = {"type": "object", "properties": {key: {"type": "string"} for key in fields}}
            operation["requestBody"] = {"content": {"application/json": {"schema": schema}}}
        paths[f"/{name}"] = {method: operation}
    return Reply({"openapi": "3.1.0", "info": {"title": "Sandbox shop", "version": "1"}, "paths": paths})


def _buy(name: str, version: int, call: Call) -> Reply:
    price, goods = _GOODS[name]
    arguments = call.json if call.request.method == "POST" else dict(call.request.query_params)

    def produce(settlement: Json) -> Json:
        return call.deliver(name, settlement.get("payer"), arguments, {**goods, "request": arguments})

    units = to_units(call.knobs["prices"].get(name, price))
    return sell(call, units, produce, version=version) if units else Reply(produce({}))


for _name in _GOODS:
    service.route("GET POST", f"/{_name}")(partial(_buy, _name, 2))
    service.route("GET POST", f"/v1/{_name}")(partial(_buy, _name, 1))
