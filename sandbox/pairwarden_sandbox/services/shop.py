"""A plain x402 seller: version 2 at the top, and the same goods in version 1 under `/v1`."""

from functools import partial

from pairwarden_sandbox.chain import to_units
from pairwarden_sandbox.services.paywall import PAYWALL_KNOBS, sell
from pairwarden_sandbox.services.service import Call, Reply, Service
from pairwarden_sandbox.store import Json

service = Service("x402", prices={}, **PAYWALL_KNOBS)

_GOODS: dict[str, tuple[str, Json]] = {
    "hours": ("0", {"open": "always"}),
    "weather": ("0.05", {"temperature_c": 18, "sky": "overcast"}),
    "translate": ("1.00", {"translation": "Die Maschine ist bereit."}),
    "report": ("4.00", {"title": "Charging demand this week", "peak_hour": 18}),
}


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
