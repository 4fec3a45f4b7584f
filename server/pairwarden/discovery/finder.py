"""One search over the market and every connection. It reads listings, and never runs or orders anything."""

from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import anyio

from pairwarden import current_call
from pairwarden.connections.calls import Connections
from pairwarden.context import AgentContext
from pairwarden.discovery.connection_source import ConnectionSource
from pairwarden.discovery.index_cache import WAIT_SECONDS
from pairwarden.discovery.market_source import MarketSource
from pairwarden.discovery.ranking import best_fits
from pairwarden.discovery.source import Listing, Match, Source
from pairwarden.errors import PairwardenError
from pairwarden.market.market import Market
from pairwarden.pages import fitting

LEAST_SECONDS = 0.3  # for the sources that did answer, when a slow one has used up the host's patience
MAX_MATCHES = 5
MAX_JUDGED = 8
MAX_CANDIDATES = 200  # from each source; among equal fits, the cheapest of these wins
MAX_MACHINES = 8  # whose catalogues are kept
LEAST_FIT = 0.3  # as a share of the best one
PRICE_PENALTY, MIDDLING_PRICE = 0.15, 0.1
REFUSED_PENALTY = 0.15
UNDESCRIBED_PENALTY = 0.4  # its input would have to be guessed

_HOW_TO_BUY = "Make a match's call, with its input filled in. If it costs money, add an idempotency_key of your own."
_NOTHING = "Nothing matched. Try other words for the kind of service, in English or the seller's language."


class Finder:
    def __init__(self, context: AgentContext, market: Market, connections: Connections) -> None:
        self._context = context
        self._market = market
        self._connections = connections
        self._markets: dict[str | None, MarketSource] = {}
        self._connected: dict[str, ConnectionSource] = {}

    async def find(self, query: str, max_price: Decimal | None, machine_id: str | None) -> dict[str, Any]:
        sources = await self._sources(machine_id)
        for source in sources:
            source.cache.refresh()
        for source in sources:
            await source.cache.wait()
        fits = best_fits(query, [source.cache.index for source in sources], MAX_CANDIDATES)
        fits = [(fit, listing) for fit, listing in fits if fit >= LEAST_FIT * fits[0][0]]
        within = [(fit, listing) for fit, listing in fits if _is_within(listing.price, max_price)]
        within.sort(key=lambda found: -_worth(found[0], found[1].price))
        judged, faults = await _judged(_each_once(within), max_price)
        matches = [match for match in judged if _is_within(_price_of(match), max_price)]

        shown = fitting(matches[:MAX_MATCHES], self._context.settings.results.page_chars)
        result: dict[str, Any] = {"matches": shown, "next_step": _HOW_TO_BUY}
        if above := len(fits) - len(within) + len(judged) - len(matches):
            result["above_max_price"] = above
        if not matches:
            result["next_step"] = "Everything that matched costs more than max_price." if above else _NOTHING
        if missing := [entry for source in sources if (entry := _trouble(source, faults.get(source)))]:
            result["unavailable"] = missing
            result["next_step"] += " The sources in unavailable may have more."
        return result

    async def _sources(self, machine_id: str | None) -> list[Source]:
        settings = self._context.settings
        self._connected = {
            name: ConnectionSource.current(self._connected.get(name), self._connections.adapter(name))
            for name in settings.connections
        }
        if settings.has_no_market:
            return list(self._connected.values())
        state = await MarketSource.state_of(self._context, self._market, machine_id)
        market = self._markets.pop(machine_id, None)
        if market is None or market.cache.key != state:
            market = MarketSource(self._context, self._market, machine_id, state)
        self._markets = dict(list(self._markets.items())[1 - MAX_MACHINES :]) | {machine_id: market}
        return [market, *self._connected.values()]


def _each_once(fits: Iterable[tuple[float, Listing]]) -> dict[Listing, float]:
    chosen: dict[tuple[str, str], tuple[Listing, float]] = {}
    for fit, listing in fits:
        chosen.setdefault(listing.identity, (listing, fit))
        if len(chosen) == MAX_JUDGED:
            break
    return dict(chosen.values())


async def _judged(
    fits: dict[Listing, float], max_price: Decimal | None
) -> tuple[list[Match], dict[Source, PairwardenError]]:
    """Best first, now that real prices and the limits are known."""
    matches: dict[Listing, Match] = {}
    faults: dict[Source, PairwardenError] = {}

    async def judge(source: Source) -> None:
        listings = [listing for listing in fits if listing.source is source]
        try:
            with anyio.fail_after(max(current_call.at_most(WAIT_SECONDS), LEAST_SECONDS)):
                matches.update(zip(listings, await source.matches(listings, max_price), strict=True))
        except TimeoutError:
            faults[source] = _slow()
        except PairwardenError as error:
            faults[source] = error

    async with anyio.create_task_group() as group:
        for source in {listing.source for listing in fits}:
            group.start_soon(judge, source)

    def worth(listing: Listing) -> float:
        match = matches[listing]
        penalty = 0 if match["allowed"] else REFUSED_PENALTY
        penalty += 0 if match.keys() & {"description", "input_schema"} else UNDESCRIBED_PENALTY
        return _worth(fits[listing], _price_of(match)) * (1 - penalty)

    ranked = sorted((listing for listing in fits if listing in matches), key=worth, reverse=True)
    return [matches[listing] for listing in ranked], faults


def _worth(fit: float, price: Decimal | None) -> float:
    """Price decides between services that fit about as well, and never lifts one that does not fit."""
    dollars = MIDDLING_PRICE if price is None else float(price)
    return fit * (1 - PRICE_PENALTY * dollars / (dollars + MIDDLING_PRICE))


def _price_of(match: Match) -> Decimal | None:
    return None if match["price"] is None else Decimal(match["price"])


def _is_within(price: Decimal | None, max_price: Decimal | None) -> bool:
    return price is None or max_price is None or price <= max_price


def _trouble(source: Source, fault: PairwardenError | None) -> dict[str, str] | None:
    if source.cache.is_loading:
        fault = _slow()
    if (fault := fault or source.fault) is None:
        return None
    return source.named | {"code": fault.code, "message": fault.message}


def _slow() -> PairwardenError:
    return PairwardenError("UPSTREAM_UNAVAILABLE", "It is slow to answer. Search again in a moment.")
