"""A connection's capabilities, as things to find."""

from collections.abc import AsyncIterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Self

from pairwarden.budget import rules
from pairwarden.budget.allowance import Allowance
from pairwarden.budget.limits import Limit, owner_limits
from pairwarden.connections.adapter import Adapter
from pairwarden.connections.descriptions.schemas import object_in
from pairwarden.connections.listing import bounded, brief
from pairwarden.connections.protocols.agentpmt.actions import BUY_CREDITS, CREDITS_IN_A_PACK, INVOKE
from pairwarden.connections.protocols.agentpmt.adapter import AgentPmt
from pairwarden.connections.protocols.agentpmt.credits import dollars
from pairwarden.connections.replies import refusal
from pairwarden.discovery.index_cache import RETRY_SECONDS, IndexCache
from pairwarden.discovery.ranking import Texts
from pairwarden.discovery.source import Listing, Match, Source, refused
from pairwarden.errors import PairwardenError
from pairwarden.store.freeze import refuse_if_frozen
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text, new_id, optional_amount_text, without_none

_PASSED_ON = ("capability", "description", "example", "granted", "constraints", "owner_constraints")
_TOP_UP = (
    "The price is that of the credits to buy first; what is left of them stays. Credits that came from elsewhere "
    "are not counted here, so try call first, which costs nothing if it is refused with INSUFFICIENT_CREDITS."
)


@dataclass(frozen=True)
class _Cost:
    """Of one call, given the credits that are prepaid."""

    listed: Decimal | None
    paid_now: Decimal | None  # what the limits must have room for
    credits_to_buy: int = 0

    @classmethod
    def of(cls, listing: Listing, prepaid: int) -> Self:
        if (credits := object_in(listing.about, "price").get("credits")) is None:
            return cls(listing.price, listing.price)
        to_buy = max(-((prepaid - credits) // CREDITS_IN_A_PACK), 0) * CREDITS_IN_A_PACK
        return cls(listing.price, dollars(to_buy), to_buy)

    @property
    def price(self) -> Decimal | None:
        return self.paid_now if self.credits_to_buy else self.listed


class ConnectionSource(Source):
    def __init__(self, adapter: Adapter) -> None:
        self._adapter = adapter
        self._link = adapter.link
        self.cache = IndexCache(adapter.link.context, _state_of(adapter), self._load)

    @classmethod
    def current(cls, kept: Self | None, adapter: Adapter) -> Self:
        if kept is None or kept.cache.key != _state_of(adapter):
            return cls(adapter)
        if kept.fault:
            kept.cache.expire(within=RETRY_SECONDS)
        return kept

    @property
    def named(self) -> dict[str, str]:
        return {"source": "connection", "connection": self._link.name}

    @property
    def fault(self) -> PairwardenError | None:
        known = self._adapter.known_routes
        return self.cache.fault or (known.fault if known else None)

    @property
    def _limits(self) -> list[Limit]:
        return owner_limits(self._link.context.name, self._link.context.settings, self._link.name)

    async def matches(self, listings: list[Listing], max_price: Decimal | None) -> list[Match]:
        context, adapter = self._link.context, self._adapter
        prepaid = await adapter.prepaid_credits() if isinstance(adapter, AgentPmt) else 0
        costs = [_Cost.of(listing, prepaid) for listing in listings]

        def judge(tx: Transaction) -> list[Match]:
            allowance = Allowance(tx, self._limits)
            return [self._verdict(tx, allowance, *each) for each in zip(listings, costs, strict=True)]

        verdicts = await context.store.read(judge)
        return [self._match(*each, max_price) for each in zip(listings, costs, verdicts, strict=True)]

    async def _load(self) -> AsyncIterator[tuple[Listing, Texts]]:
        entries = await self._adapter.capabilities()
        if isinstance(self._adapter, AgentPmt):  # `invoke` is a second way to each tool, without its price
            entries = [entry for entry in entries if entry["capability"] != INVOKE]
        # "Any route" says nothing of what is there, so it is a match only when there is nothing else.
        entries = [entry for entry in entries if not entry["capability"].endswith("**")] or entries
        keywords = await self._adapter.keywords()
        for entry in entries:
            yield self._listed(entry, keywords)

    def _listed(self, entry: dict[str, Any], keywords: str) -> tuple[Listing, Texts]:
        capability, amount = entry["capability"], object_in(entry, "price").get("amount")
        listing = Listing(self, (self._link.settings.url, capability), amount and Decimal(amount), entry)
        details = [self._link.name, keywords, *list(object_in(entry, "arguments", "properties"))[:50]]
        description = entry.get("description")
        return listing, Texts(capability, description if isinstance(description, str) else "", " ".join(details))

    def _verdict(self, tx: Transaction, allowance: Allowance, listing: Listing, cost: _Cost) -> Match:
        entry, settings, limits = listing.about, self._link.settings, self._link.context.settings.limits
        try:
            if entry.get("granted") is False and settings.protocol == "agents-chain" and not settings.access_requests:
                raise refusal("SERVICE_FORBIDDEN", "The service has not granted this capability to the agent.")
            if cost.price or not entry["capability"].startswith("GET "):
                refuse_if_frozen(tx)
            if cost.listed and cost.listed != cost.paid_now:
                rules.check_price(Allowance(tx, [limit.each_time() for limit in self._limits]), cost.listed, "USD")
            if cost.paid_now:
                rules.check_price(allowance, cost.paid_now, "USD")
            elif cost.listed is None and entry.get("price_is_estimate"):
                rules.check_unknown_price(allowance)
        except PairwardenError as error:
            return refused(error)
        asks_owner = cost.price and limits.approval_above is not None and cost.price > limits.approval_above
        return {"allowed": True} | ({"needs_approval": True} if asks_owner else {})

    def _match(self, listing: Listing, cost: _Cost, verdict: Match, max_price: Decimal | None) -> Match:
        entry = listing.about
        match = self.named | bounded(without_none({key: entry.get(key) for key in _PASSED_ON}))
        match |= {"price": optional_amount_text(cost.price), "currency": "USD"}
        if entry.get("price_is_estimate") or cost.credits_to_buy:
            match["price_is_estimate"] = True
        if most := object_in(entry, "price").get("most"):
            match["price_up_to"] = most
        # The call pays no more than the model was told, unless the price is a guess and the model named its own.
        ceiling = most or optional_amount_text(cost.listed)
        if max_price is not None and (ceiling is None or entry.get("price_is_estimate")):
            ceiling = amount_text(max_price)
        match |= verdict | brief(without_none({"input_schema": entry.get("arguments")}))
        match["call"] = self._call(entry["capability"], {}, ceiling)
        if "*" in entry["capability"].partition(" ")[2]:
            match["next_step"] = "In call, write the route's real path in the place of the stars."
        if cost.credits_to_buy:
            pack = self._call(BUY_CREDITS, {"credits": cost.credits_to_buy}, match["price"])
            pack["arguments"]["idempotency_key"] = new_id("top_up")  # or an earlier pack may be replayed
            match["top_up"] = {"note": _TOP_UP, "price_of_each_call": optional_amount_text(cost.listed), "call": pack}
        return match

    def _call(self, capability: str, arguments: dict[str, Any], max_price: str | None) -> dict[str, Any]:
        given = {
            "connection": self._link.name,
            "capability": capability,
            "arguments": arguments,
            "max_price": max_price,
        }
        return {"tool": "call_capability", "arguments": without_none(given)}


def _state_of(adapter: Adapter) -> tuple[Adapter, int]:
    """An adapter lives until its settings change."""
    return adapter, adapter.known_routes.news if adapter.known_routes else 0
