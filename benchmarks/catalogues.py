"""Real sellers' documents, served from loopback: how many prices we show, and whether our requests are well formed.

`python -m benchmarks.catalogues FOLDER`, where FOLDER holds `pay-skills-openapi.json.gz`. For each operation, arguments
are made up from the schema that `list_capabilities` shows, and openapi-core judges the request that is paid for.
"""

import argparse
import gzip
import json
import logging
import re
import sys
import tempfile
import threading
from collections import Counter
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from urllib.parse import urlsplit

import anyio
from jsonschema_path import SchemaPath
from openapi_core import Config, OpenAPI
from openapi_core.contrib.werkzeug import WerkzeugOpenAPIRequest
from werkzeug import Request, Response
from werkzeug.serving import make_server

from benchmarks.harness import NO_LIMIT, Row
from benchmarks.sample_values import FILE, sample
from pairwarden_sandbox.services.paywall import PAYEE
from pairwarden_sandbox.x402 import Facilitator, encode_header
from tests.support.connections import serving
from tests.support.rig import Home

METHODS = ("get", "post", "put", "patch", "delete")
TERMS = {"payment-required": encode_header({"x402Version": 2, "accepts": [Facilitator.offer(1000, PAYEE)]})}
TERMS_1 = {"x402Version": 1, "accepts": [Facilitator.offer(1000, PAYEE, version=1)]}
ACCEPTED, REFUSED, MALFORMED = "accepted", "refused before paying", "paid for, and malformed"
AMBIGUOUS = "paid for, and fit more than one branch of a `oneOf`"
ROUNDS = {"the required arguments": False, "every argument": True}


class Seller:
    def __init__(self, url, document):
        self.prefix = urlsplit((document.get("servers") or [{}])[0].get("url", "")).path.rstrip("/")
        self.document = document | {"servers": [{"url": url + self.prefix}]}
        self.is_version_1 = '"name": "X-Payment"' in json.dumps(document)  # that version's header
        spec = SchemaPath.from_dict(_for_the_validator(self.document), handlers={})  # so it fetches no reference
        self.validator = OpenAPI(spec, Config(spec_validator_cls=None))

    def operations(self):
        for path, item in self.document["paths"].items():
            yield from ((_shape(f"{m.upper()} {self.prefix}{path}"), item[m]) for m in METHODS if m in item)


def _shape(capability):
    return re.sub(r"\{[^}]+\}|(?<=/):\w+", "{}", capability)


def _for_the_validator(document):
    """It knows no `:id` and has no credentials. OpenAPI says to ignore a parameter named Authorization.

    It would also fill in each `default` and then blame us for those that break their own schema.
    """
    document = json.loads(json.dumps(document), object_hook=_without_default)
    document["paths"] = {re.sub(r"(?<=/):(\w+)", r"{\1}", path): item for path, item in document["paths"].items()}
    for part in (document, *(item[m] for item in document["paths"].values() for m in METHODS if m in item)):
        part.pop("security", None)
        if isinstance(part.get("parameters"), list):
            part["parameters"] = [each for each in part["parameters"] if each.get("name") != "Authorization"]
    return document


def _without_default(node):
    is_schema = isinstance(node.get("type"), str)
    return {key: value for key, value in node.items() if not (is_schema and key == "default")}


@contextmanager
def served(documents):
    sellers = []

    @Request.application
    def app(request):
        _, number, path = request.path.split("/", 2)
        seller = sellers[int(number)]
        if path == "openapi.json":
            return Response(json.dumps(seller.document), content_type="application/json")
        request.get_data()
        if not {"Payment-Signature", "X-Payment"} & set(request.headers.keys()):
            return Response(json.dumps(TERMS_1), 402) if seller.is_version_1 else Response("{}", 402, TERMS)
        try:
            seller.validator.validate_request(WerkzeugOpenAPIRequest(request))
            verdict = None
        except Exception as error:  # noqa: BLE001 - a crash of the validator is no acceptance either
            verdict = f"{error} {error.__cause__ or ''}"[-5000:]
        return Response(json.dumps({"fault": verdict}), content_type="application/json")

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, app, threaded=True)
    url = f"http://127.0.0.1:{server.server_port}"
    sellers += [Seller(f"{url}/{number}", document) for number, document in enumerate(documents)]
    threading.Thread(target=server.serve_forever, daemon=True).start()
    try:
        yield url, sellers
    finally:
        server.shutdown()


def stated_price(operation):
    """The least that it says it costs, read apart from the code that is measured."""
    info = operation.get("x-payment-info", {})
    price = info.get("price")
    named = [price.get("amount"), price.get("min")] if isinstance(price, dict) else [info.get("minPrice"), price]
    return next((Decimal(str(each).lstrip("$")) for each in named if each is not None), None)


async def listed(model, connection):
    """Each entry in full, by its shape."""
    page, entries = {"next_offset": 0}, {}
    while "next_offset" in page:
        page = await model.ok("list_capabilities", connection=connection, offset=page["next_offset"])
        for name in (entry["capability"] for entry in page["capabilities"]):
            [entries[_shape(name)]] = (await model.ok("list_capabilities", connection=connection, query=name))[
                "capabilities"
            ]
    return entries


async def try_one(model, connection, entry, everything):
    if entry is None:
        return REFUSED, "not listed"
    schema = entry["arguments"]  # one that nests deeply is shown as text
    arguments = sample(json.loads(schema) if isinstance(schema, str) else schema, everything=everything)
    answer = await model.call(
        "call_capability", connection=connection, capability=entry["capability"], arguments=arguments
    )
    if not answer["ok"]:
        return REFUSED if answer["error"]["charged"] == "no" else MALFORMED, answer["error"]["message"]
    if (fault := answer["result"]["fault"]) is None:
        return ACCEPTED, None
    return AMBIGUOUS if "is valid under each of" in fault else MALFORMED, fault[-300:]


async def measure(catalogue, home, is_verbose):
    prices, outcomes = Counter(), {name: Counter() for name in ROUNDS}
    with served([seller["openapi"] for seller in catalogue]) as (url, sellers):
        tables = {f"s{n}": {"protocol": "x402", "url": f"{url}/{n}", "allow": ["* /**"]} for n in range(len(sellers))}
        home.configure(connections=tables)
        async with serving(home) as model:
            for about, connection, seller in zip(catalogue, tables, sellers, strict=True):
                entries = await listed(model, connection)
                for shape, operation in seller.operations():
                    entry = entries.get(shape)
                    if (price := stated_price(operation)) is not None:
                        prices[price == Decimal((entry or {}).get("price", {}).get("amount", -1))] += 1
                    for name, everything in ROUNDS.items():
                        outcome, why = await try_one(model, connection, entry, everything)
                        outcomes[name][outcome] += 1
                        if why and is_verbose:
                            print(f"{name}: {outcome}: {about['fqn']} {shape}: {why!r}", file=sys.stderr)
    rows = [Row(f"Stated prices that are shown, of {prices.total()}", _share(prices, True), None, "%", at_least=95)]
    for name, counts in outcomes.items():
        about = f"Requests with {name} that openapi-core accepts, of {counts.total()}"
        rows.append(Row(about, _share(counts, ACCEPTED), None, "%", at_least=None if ROUNDS[name] else 98))
        rows.append(Row(f"Of the rest, {REFUSED}", counts[REFUSED], None, "requests"))
        for outcome in (MALFORMED, AMBIGUOUS):
            rows.append(Row(f"Of the rest, {outcome}", counts[outcome], None, "requests", at_most=0))
    return rows


def _share(counts, key):
    return 100 * counts[key] / counts.total()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--verbose", action="store_true", help="print why each request was not accepted")
    given = parser.parse_args()
    catalogue = json.loads(gzip.decompress((given.folder / "pay-skills-openapi.json.gz").read_bytes()))
    with tempfile.TemporaryDirectory() as folder:
        (shared := Path(folder) / "shared").mkdir()
        (shared / FILE["$file"]).write_bytes(bytes(range(256)))
        home = Home(Path(folder) / "home", "none", control=None)
        home.configure(
            limits=NO_LIMIT, keys={"seal": "file"}, files={"share": str(shared)}, results={"page_chars": 10**6}
        )
        rows = anyio.run(measure, catalogue, home, given.verbose)
    print(*(row.markdown() for row in rows), sep="\n")
    return all(row.met for row in rows)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
