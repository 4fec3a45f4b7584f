"""Finding a service: how fast among 5,000, in how much memory among 50,000, and how well among 500."""

import itertools
import re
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
    TUNING,
    large_catalogue,
    services,
    top_three_share,
)
from tests.support.rig import Rig, server_of
from tests.support.virtual_time import VirtualTimeLoop

SERVICES, MANY, PAGE, ROUNDS = 5000, 50_000, 200, 500


def measure():
    return [
        *_speed(),
        *_memory(),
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


def _memory():
    with live_rig() as rig:
        _list_a_large_catalogue(rig, MANY)
        with serve(rig) as host:
            started = time.perf_counter()
            while "unavailable" in (found := host.call("find_services", query=f"service {MANY - 1}")):
                assert time.perf_counter() - started < 300, found
                time.sleep(1)
            seconds = time.perf_counter() - started
            assert f"s{MANY - 1}" in [match["service_id"] for match in found["matches"]]
            (warm,) = side_by_side(20, lambda: host.call("find_services", query="weather forecast for a city"))
            status = Path(f"/proc/{server_of(host.process).pid}/status").read_text()
    peak = int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024
    return [
        Row(f"Peak memory of a server that searches {MANY:,} services", peak, None, "MiB", at_most=250),
        Row("Until the last of them can be found", seconds, None, "s"),
        Row("A warm search of them", warm, None, "ms"),
    ]


def _list_a_large_catalogue(rig, count=SERVICES):
    """As prepared pages: with so many real services, the sandbox's search would be a slow, flattering baseline."""
    for page in large_catalogue(count, page=PAGE):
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
