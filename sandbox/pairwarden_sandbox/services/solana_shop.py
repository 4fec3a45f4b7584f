"""An x402 seller that is paid on Solana: in version 2, in version 1 under `/v1`, and on Base too under `/either`."""

from functools import partial

from pairwarden_sandbox.chain import to_units
from pairwarden_sandbox.services.paywall import PAYWALL_KNOBS, sell
from pairwarden_sandbox.services.service import Call, Reply, Service
from pairwarden_sandbox.store import Json

service = Service("solana-shop", **PAYWALL_KNOBS)

_GOODS: dict[str, tuple[str, Json]] = {
    "tides": ("0.02", {"next_high_tide": "14:05", "height_m": 3.4}),
    "wind": ("0.05", {"speed_knots": 12, "from": "SW"}),
    "survey": ("4.00", {"title": "Harbour depth survey", "soundings": 1200}),
}


def _buy(name: str, version: int, networks: list[str], call: Call) -> Reply:
    price, goods = _GOODS[name]

    def produce(settlement: Json) -> Json:
        return call.deliver(name, settlement["payer"], dict(call.request.query_params), goods)

    return sell(call, to_units(price), produce, version=version, networks=networks)


for _name in _GOODS:
    service.route("GET", f"/{_name}")(partial(_buy, _name, 2, ["solana"]))
    service.route("GET", f"/v1/{_name}")(partial(_buy, _name, 1, ["solana"]))
    service.route("GET", f"/either/{_name}")(partial(_buy, _name, 2, ["base", "solana"]))
