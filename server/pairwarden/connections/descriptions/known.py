"""All that is known of one connection's routes. Nothing here runs a route to learn about it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import urljoin, urlsplit

import anyio

from pairwarden.connections.cached import Cached
from pairwarden.connections.descriptions.bazaar import read_challenge
from pairwarden.connections.descriptions.description import Description, Price, placeholders
from pairwarden.connections.descriptions.openapi import MAX_ROUTES, Document, is_openapi, read_document
from pairwarden.connections.link import Link
from pairwarden.connections.routes import Route, allowed_routes
from pairwarden.errors import NeverSent, PairwardenError, ReplyLost, StoreUnavailable
from pairwarden.redaction import scrub_json
from pairwarden.store import expiring_records
from pairwarden.store.transaction import Transaction
from pairwarden.text import fingerprint, without_none

DOCUMENT = "/openapi.json"
DOCUMENT_SECONDS = 600.0
FETCH_SECONDS = 5.0
RETRY_SECONDS = 30.0
SEEN = "routes seen"  # the kind of handle that holds what a connection's 402s said
SEEN_KEPT_SECONDS = 30 * 24 * 3600
SEEN_REREAD_SECONDS = 60.0  # how long it takes to hear of a 402 that another process saw
MAX_SEEN = 100
MAX_SEEN_CHARS = 32_000


@dataclass
class _Fetched:
    document: Document
    good_until: float
    fault: PairwardenError | None = None


class KnownRoutes:
    def __init__(self, link: Link) -> None:
        self.link = link
        self._base = urlsplit(link.settings.url).path
        self._handle = fingerprint(link.name, link.settings.url)[:32]
        self._fetching = anyio.Lock()
        self._fetched = _Fetched(Document(), float("-inf"))
        self._seen = Cached(self._load_seen, SEEN_REREAD_SECONDS)
        self.news = 0  # rises whenever a 402 has told us something new

    @property
    def fault(self) -> PairwardenError | None:
        """Why the last try to get the document failed. A seller that has none is not at fault."""
        return self._fetched.fault

    async def document(self) -> Document:
        """Never raises for a seller's fault: the last good one stays, and calls go on without one."""
        if anyio.current_time() >= self._fetched.good_until:
            async with self._fetching:
                if anyio.current_time() >= self._fetched.good_until:
                    try:
                        self._fetched = _Fetched(await self._fetch(), anyio.current_time() + DOCUMENT_SECONDS)
                    except (NeverSent, ReplyLost) as fault:
                        self._fetched = _Fetched(self._fetched.document, anyio.current_time() + RETRY_SECONDS, fault)
        return self._fetched.document

    async def routes(self) -> list[Description]:
        """Each once, whether or not the owner allows it."""
        known = {route.pattern: route for route in await self._seen.get()}
        documented = [_combined(route, known.pop(route.pattern, None)) for route in (await self.document()).routes]
        return [*documented, *known.values()]

    async def listed(self, is_hidden: Callable[[str], bool] = lambda _: False) -> list[dict[str, Any]]:
        """The described routes that the owner allows, then the entries of the allow list that say more than those.

        `is_hidden` is asked of each route's URL.
        """
        patterns, url = allowed_routes(self.link), self.link.settings.url
        routes = [route for route in await self.routes() if not is_hidden(url + route.path)]
        named = set(patterns)
        allowed = [
            route
            for route in routes
            if route.pattern in named or Route(route.method, route.sample_path).is_allowed(self.link)
        ]
        entries, covered = [route.listed() for route in allowed], {route.pattern for route in allowed}
        for pattern in dict.fromkeys(patterns):
            method, path = pattern.split(" ", 1)
            if pattern not in covered:
                route = None if "*" in pattern else _best_for(routes, method, path)
                entries.append(route.at(path).listed() if route else {"capability": pattern})
        return entries

    async def about(self) -> dict[str, Any]:
        """What goes with the first page of a listing."""
        document = await self.document()
        warning = self.fault and f"Arguments and prices may be missing. {self.fault.message}"
        cut = f"The seller describes more than {MAX_ROUTES:,} routes. The rest are not listed, but can be called."
        return without_none({"guidance": document.guidance, "warning": warning or (cut if document.is_cut else None)})

    async def find(self, method: str, path: str) -> Description | None:
        documented = _best_for((await self.document()).routes, method, path)
        seen = _best_for(await self._seen.get(), method, path)
        return _combined(documented, seen) if documented else seen

    async def learn(self, method: str, path: str, challenge: dict[str, Any]) -> Description:
        """Takes in a 402, and gives all that is now known of its route."""
        route = read_challenge(challenge, method, path, self._base, self.link.context.settings)
        if documented := _best_for((await self.document()).routes, method, path):
            route = _combined(documented, route)
        if route not in await self._seen.get() and len(route.model_dump_json(exclude_defaults=True)) <= MAX_SEEN_CHARS:
            with suppress(StoreUnavailable):
                await self.link.context.store.cache(lambda tx: self._keep(tx, route))
                self._seen.drop()
                self.news += 1
        return route

    def _keep(self, tx: Transaction, route: Description) -> None:
        others = [_stored(kept) for kept in self._read_seen(tx) if kept.pattern != route.pattern]
        latest = [*others, scrub_json(_stored(route))][-MAX_SEEN:]
        expiring_records.keep(tx, self.link.context.name, SEEN, {self._handle: latest}, SEEN_KEPT_SECONDS)

    async def _load_seen(self) -> list[Description]:
        return await self.link.context.store.read(self._read_seen)

    def _read_seen(self, tx: Transaction) -> list[Description]:
        return [
            Description(**kept) for kept in expiring_records.get(tx, self.link.context.name, SEEN, self._handle) or ()
        ]

    async def _fetch(self) -> Document:
        link = self.link
        for mount in dict.fromkeys([self._base, ""]):
            url = urljoin(link.settings.url, mount + DOCUMENT)
            reply = await link.send("GET", url, headers=link.api_key, timeout=FETCH_SECONDS)
            if reply.ok and is_openapi(reply.json):
                return await read_document(reply.json, mount, self._base, link.context.settings)
            if reply.status == 429 or reply.status > 500:  # some servers answer 500 for any path that they lack
                raise reply.rate_limited() if reply.status == 429 else reply.unusable()
        return Document()


def _stored(route: Description) -> dict[str, Any]:
    return route.model_dump(mode="json", exclude_defaults=True)


def _best_for(routes: list[Description], method: str, path: str) -> Description | None:
    """`/items/new` is preferred to `/items/{id}`."""
    fitting = (route for route in routes if route.method == method and route.values_in(path) is not None)
    return min(fitting, key=lambda route: route.path.count("{"), default=None)


def _combined(documented: Description, seen: Description | None) -> Description:
    """A document made from the seller's code knows the input best, and a 402 knows the price."""
    if seen is None:
        return documented
    takes, price = documented.input, documented.price
    if seen.input and not (takes and takes.arguments["properties"].keys() - set(placeholders(documented.path))):
        return seen.model_copy(update={"summary": documented.summary or seen.summary, "price": _price(price, seen)})
    if takes and seen.input:
        takes = takes.model_copy(update={"example": seen.input.example})
    summary = max(documented.summary or "", seen.summary or "", key=len) or None
    return documented.model_copy(update={"summary": summary, "input": takes, "price": _price(price, seen)})


def _price(published: Price | None, seen: Description) -> Price | None:
    """The published one, for as long as the 402s bear it out."""
    asked = seen.price.amount if seen.price else None
    if published is None or published.amount is None:
        return seen.price
    return (
        published if asked is None or published.amount <= asked <= (published.most or published.amount) else seen.price
    )
