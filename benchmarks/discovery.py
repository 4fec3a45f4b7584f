"""Finding a service: how fast among 5,000, and how well among 500."""

import itertools
import tempfile
import time
from contextlib import closing
from pathlib import Path

import anyio

from benchmarks.harness import Row, live_rig, serve, side_by_side
from tests.support.connections import add_connections
from tests.support.ranking import (
    HELD_BACK_QUERIES,
    HELD_BACK_REQUESTS,
    PRICES,
    TUNING,
    market_listing,
    services,
    top_three_share,
)
from tests.support.rig import Rig
from tests.support.virtual_time import VirtualTimeLoop

SERVICES, PAGE, ROUNDS = 5000, 200, 500
CONTRACT = {"operation": "call", "inputFields": [{"key": key, "type": "string"} for key in ("query", "format")]}


def measure():
    return [
        *_speed(),
        _ranking("held-back queries, as a model sends them", HELD_BACK_QUERIES),
        _ranking("held-back requests, in a person's own words", HELD_BACK_REQUESTS),
        _ranking("requests that the ranking was tuned on", TUNING),
    ]


def _speed():
    requests = itertools.cycle(request for request, _ in TUNING + HELD_BACK_QUERIES)
    with live_rig() as rig:
        add_connections(rig)
        _list_a_large_catalogue(rig)
        with serve(rig) as host:
            host.call("pair")
            started = time.perf_counter()
            while "unavailable" in host.call("find_services", query="weather"):
                assert time.perf_counter() - started < 60, "a source never loaded"
            cold = time.perf_counter() - started
            assert rig.control.count("GET", "/market/services$") == SERVICES // PAGE
            ours, baseline = side_by_side(
                ROUNDS,
                lambda: host.call("find_services", query=next(requests)),
                lambda: host.search("svc_price_feed"),
                warm_up=20,
            )
    return [
        Row(f"Warm `find_services` over {SERVICES:,} services, against a warm `search_market`", ours, baseline, "ms"),
        Row("The first `find_services`, which reads and indexes them", 1000 * cold, None, "ms"),
    ]


def _list_a_large_catalogue(rig):
    """As prepared pages: with so many real services, the sandbox's search would be a slow, flattering baseline."""
    listings = [
        market_listing(f"s{number}", f"{name} {number}", description, PRICES[number % len(PRICES)])
        | {"operationContracts": [CONTRACT]}
        for number, (name, description) in zip(range(SERVICES), itertools.cycle(services()))
    ]
    for start in range(0, SERVICES, PAGE):
        page = {"items": listings[start : start + PAGE], "nextCursor": str(start) if start + PAGE < SERVICES else None}
        rig.control.add_fault("GET", "/market/services$", status=200, body=page)


def _ranking(which, requests):
    async def score(folder):
        rig = Rig(Path(folder) / "home")
        with closing(rig.sandbox):
            return await top_three_share(rig, requests)

    with tempfile.TemporaryDirectory() as folder:
        share = anyio.run(score, folder, backend_options={"loop_factory": VirtualTimeLoop})
    measure = f"Right service in the top three of {len(services())}, for {len(requests)} {which}"
    return Row(measure, 100 * share, None, "%", at_least=90)
