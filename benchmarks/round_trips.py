"""Each round trip to PostgreSQL that a tool call makes, with the code that caused it.

python -m benchmarks.round_trips [--sql]
"""

import asyncio
import re
import sys
import tempfile
import traceback
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import greenlet

import pairwarden
from benchmarks.harness import NO_LIMIT, Row
from pairwarden.store.postgres.wire import Wire
from pairwarden.transports.http.app import Service
from tests.support.fleet import Fleet, tool_call, use_postgres
from tests.support.postgres import running_postgres
from tests.support.rig import SERVICES, Rig

RELEASED_ROUND_TRIPS = 119
SERVICE_TYPE, INPUT = SERVICES["svc_price_feed"]

_PACKAGE = Path(pairwarden.__file__).parent
_PLUMBING = ("store/postgres/", "store/transaction.py", "store/batches.py", "store/facts.py", "runtime.py")


class RoundTrip(NamedTuple):
    text: str
    callers: list[str]

    @property
    def is_durable_commit(self):
        return self.text.endswith("COMMIT") and "'receipt:" in self.text

    def summary(self):
        words = ["BEGIN"] * self.text.startswith("BEGIN")
        for statement in self.text.split(";\n"):
            if found := re.search(r"^(INSERT|UPDATE|DELETE)(?: INTO| FROM)? (\w+)|FROM (\w+)", statement):
                words.append(f"{found[1].lower()} {found[2]}" if found[1] else found[3])
        ending = "DURABLE COMMIT" if self.is_durable_commit else re.search(r"(COMMIT|ROLLBACK|)$", self.text)[0]
        return ", ".join(filter(None, [*words, ending]))


def measure():
    with running_postgres() as postgres:
        traces = asyncio.run(trace(postgres.new_database()))
    order = traces["a paid order"]
    return [
        Row("Round trips to PostgreSQL for a paid order", len(order), None, "trips", at_most=30),
        Row("The same, against the release", len(order), RELEASED_ROUND_TRIPS, "trips"),
        Row("Of those, durable commits", sum(trip.is_durable_commit for trip in order), None, "commits", at_most=3),
        Row("Round trips for a search", len(traces["a search"]), None, "trips"),
    ]


async def trace(database_url):
    """A warm search and order over HTTP, under `overall_daily`: from the token's look-up to the order's closing."""
    with tempfile.TemporaryDirectory() as folder:
        rig = Rig(Path(folder))
        rig.configure(limits=NO_LIMIT | {"overall_daily": NO_LIMIT["daily"]})
        use_postgres(rig, database_url)
        async with rig.runtime() as runtime, (service := Service(runtime, "127.0.0.1", 8000)).mcp.running():
            fleet, traces = Fleet(runtime, service), {}
            token = await fleet.add("van", **NO_LIMIT)

            async def call(name, tool, **arguments):
                with _recording() as traces[name]:
                    answer = (await fleet.post(token, tool_call(tool, **arguments))).json()["result"]
                    while runtime.jobs:
                        await asyncio.sleep(0.01)
                assert not answer["isError"], answer
                return answer["structuredContent"]

            await call("pairing", "pair")
            for _ in range(2):
                quotes = (await call("a search", "search_market", service_type=SERVICE_TYPE))["quotes"]
                quote_id = next(quote["quote_id"] for quote in quotes if quote["service_id"] == "svc_price_feed")
                await call("a paid order", "place_order", quote_id=quote_id, input=INPUT)
        rig.sandbox.close()
    del traces["pairing"]
    return traces


@contextmanager
def _recording():
    trips, exchange = [], Wire.exchange

    def recorded(wire, text):
        if "UPDATE leases SET expires_at" not in text:  # one renewal in two seconds serves a whole replica
            trips.append(RoundTrip(text, _callers()))
        return exchange(wire, text)

    with patch.object(Wire, "exchange", recorded):
        yield trips


def _callers():
    """Innermost first. The work runs in a greenlet, whose parent has the coroutines that asked for it."""
    parent = greenlet.getcurrent().parent
    frames = [*(traceback.extract_stack(parent.gr_frame) if parent else ()), *traceback.extract_stack()]
    ours = [(Path(frame.filename), frame) for frame in reversed(frames) if frame.filename.startswith(str(_PACKAGE))]
    places = [f"{path.relative_to(_PACKAGE).as_posix()}:{frame.lineno} {frame.name}" for path, frame in ours]
    return [place for place in places if not place.startswith(_PLUMBING)]


def main():
    with running_postgres() as postgres:
        traces = asyncio.run(trace(postgres.new_database()))
    for name, trips in traces.items():
        print(f"\n{len(trips)} round trips for {name}")
        for number, trip in enumerate(trips, 1):
            print(f"{number:3}  {trip.summary()}\n       {' < '.join(trip.callers[:3])}")
            if "--sql" in sys.argv:
                print(trip.text)


if __name__ == "__main__":
    main()
