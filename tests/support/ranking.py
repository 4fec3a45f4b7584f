"""The model-labelled ranking set, and its score through `find_services`."""

import itertools

from tests.support.connections import add_connections
from tests.support.finding import priced, publish
from tests.support.peers import ROOT

PRICES = ("0", "0.001", "0.01", "0.05", "0.25", "1", "4")


def _rows(name):
    lines = (ROOT / "tests" / "discovery" / "ranking" / f"{name}.txt").read_text(encoding="utf-8").splitlines()
    return [line.split(" | ") for line in lines if not line.startswith("#")]


def services():
    return _rows("services")


TUNING = [(request, set(right.split("; "))) for request, right in _rows("tuning_queries")]
HELD_BACK_REQUESTS = [(request, {right}) for request, _, right in _rows("held_back_queries")]
HELD_BACK_QUERIES = [(query, {right}) for _, query, right in _rows("held_back_queries")]


def market_listing(service_id, name, description, price):
    return {
        "id": service_id,
        "skillKey": service_id,
        "serviceType": "machine.commerce",
        "name": name,
        "description": description,
        "operations": ["call"],
        "pricing": {"mode": "fixed", "amount": price, "currency": "USDC"},
        "payment": {"defaultRail": "x402", "required": True, "chain": "base-sepolia"},
    }


def large_catalogue(count, last=None, page=200):
    """The market's pages."""
    inputs = [{"key": key, "type": "string", "description": f"The {key} to use."} for key in ("query", "format")]
    listings = [
        market_listing(f"s{number}", f"{name} {number}", description, PRICES[number % len(PRICES)])
        | {"operationContracts": [{"operation": "call", "inputFields": inputs}]}
        for number, (name, description) in zip(range(count), itertools.cycle(services()))
    ]
    listings[-1] = last or listings[-1]
    for start in range(0, count, page):
        yield {"items": listings[start : start + page], "nextCursor": str(start) if start + page < count else None}


async def top_three_share(rig, requests):
    """Half the services are on the market and half are one seller's routes, at prices that ignore their fit."""
    names, listings, paths = {}, [], {}
    for number, (name, description) in enumerate(services()):
        price, path = PRICES[number % len(PRICES)], "/" + name.lower().replace(" ", "-")
        names[f"s{number}"] = names[f"GET {path}"] = name
        if number % 2:
            listings.append(market_listing(f"s{number}", name, description, price))
        else:
            paths[path] = {"get": priced(price, summary=description)}
    add_connections(rig, "shop", allow=None)
    publish(rig, paths)
    rig.control.add_fault("GET", "/market/services$", times=None, status=200, body={"items": listings})
    hits = 0
    async with rig.serve() as model:
        await model.ok("pair")
        for request, right in requests:
            matches = (await model.ok("find_services", query=request))["matches"][:3]
            hits += any(names[match.get("service_id") or match["capability"]] in right for match in matches)
    return hits / len(requests)
