"""Quotes: from a search of the market, or made from a service's listing."""

from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import anyio

from pairwarden.context import AgentContext
from pairwarden.detached import Detached
from pairwarden.errors import PairwardenError
from pairwarden.http import with_retries
from pairwarden.market import wire
from pairwarden.market.catalogue import kept_quotes
from pairwarden.market.catalogue.kept_quotes import KeptQuote
from pairwarden.market.catalogue.listings import CACHE_SECONDS, Listings
from pairwarden.market.catalogue.readiness import provider_credentials
from pairwarden.market.catalogue.verdicts import Judge, not_allowed
from pairwarden.market.catalogue.views import brief_if_long, describe_quote, page_of_quotes
from pairwarden.market.client import MarketClient, item, readable, route
from pairwarden.market.pairing import pairing_records
from pairwarden.market.pairing.record import PairingRecord
from pairwarden.market.pairing.sessions import Sessions, refuse_if_stopped
from pairwarden.market.refusals import refusal
from pairwarden.payments import methods
from pairwarden.store.freeze import refuse_if_frozen
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text, is_identifier, new_id, quoted

DESCRIBE_SECONDS = 5
PRICING_RESULTS = 100
MAX_PRICED_SEARCHES = 256


class Quotes:
    def __init__(self, context: AgentContext, client: MarketClient, sessions: Sessions, listings: Listings) -> None:
        self._context = context
        self._client = client
        self._sessions = sessions
        self._listings = listings
        self._slow = Detached(context.in_background)
        self._priced: dict[tuple[str, str, str], tuple[float, dict[str, wire.Quote]]] = {}

    async def search(
        self, machine_id: str | None, request: dict[str, Any], max_price: Decimal | None
    ) -> dict[str, Any]:
        pairing = await self._sessions.active(self._client.choose_machine(machine_id))
        if max_price is not None:
            currency = self._context.settings.market.currency
            request = request | {"budget": {"max": wire.number(max_price), "currency": currency}}
        edits = self._sessions.edits
        methods.read_ahead(self._context)
        found = await self.ask(pairing, request)
        await kept_quotes.keep(self._context, found)

        def judge_each(tx: Transaction) -> list[dict[str, Any]]:
            # A request may just have brought news of the pairing's policy.
            latest = pairing if edits == self._sessions.edits else self._pairing(tx, pairing.machine_id)
            judge = Judge(tx, self._context, latest)
            return [
                {"quote_id": kept.quote.id}
                | describe_quote(kept.quote, self._listings.cached(kept.quote.service_id))
                | judge.verdict(kept, max_price)
                for kept in found
            ]

        if quotes := await self._context.store.read(judge_each):
            return page_of_quotes(quotes)
        next_step = "Nothing matched. Drop a filter, or see what exists with list_services, which also shows devices."
        return {"quotes": [], "next_step": next_step}

    async def ask(self, pairing: PairingRecord, request: dict[str, Any]) -> list[KeptQuote]:
        search, quotes = await self._send(pairing, request)
        await self._look_up_services(pairing.machine_id, {quote.service_id for quote in quotes})
        asked_type = str(wire.camel_keys(search.normalized_task).get("serviceType") or request["serviceType"])
        return [
            KeptQuote(
                quote=quote,
                machine_id=pairing.machine_id,
                search_id=search.id,
                search=request,
                service_type=service.service_type
                if (service := self._listings.cached(quote.service_id))
                else asked_type,
                title=quoted(service.name, 100) if service else None,
                rivals=[rival.id for rival in quotes if rival is not quote],
            )
            for quote in quotes
        ]

    async def from_listing(self, machine_id: str, service: wire.Service, operation: str) -> KeptQuote:
        """The market needs no quote of its own for an order. It is asked only if the listing names no price."""
        pricing, payment = service.pricing, service.payment
        if service.is_device and payment is None:
            payment = wire.PaymentOptions()
        elif (payment is None or (pricing is None and payment.required)) and (
            found := await self._price_by_search(machine_id, service, operation)
        ):
            pricing, payment = found.pricing, found.payment
        quote = wire.Quote(
            id=new_id("quote"),
            service_id=service.id,
            operation=operation,
            pricing=pricing or wire.Pricing(mode="quote-required"),
            payment=payment or wire.PaymentOptions(default_rail=wire.UNLISTED_RAIL, required=True),
            **service.model_dump(include={"skill_key", "provider_key", "execution_mode", "integration_status"}),
        )
        title = quoted(service.name, 100)
        return KeptQuote(quote=quote, machine_id=machine_id, service_type=service.service_type, title=title)

    async def of_listings(
        self, wanted: Sequence[tuple[wire.Service, str]], max_price: Decimal | None, machine_id: str | None = None
    ) -> list[dict[str, Any]]:
        """For each service and operation, what a search would show. It works unpaired, and stores nothing."""
        machine, unusable = "", None
        try:
            machine = self._client.choose_machine(machine_id)
            await self._refuse_if_machine_is_down(machine)
        except PairwardenError as error:
            unusable = error
        found = [await self.from_listing(machine, service, operation) for service, operation in wanted]

        def judge_each(tx: Transaction) -> list[dict[str, Any]]:
            try:
                if unusable is not None:
                    raise unusable
                refuse_if_frozen(tx)
                refuse_if_stopped(pairing := self._pairing(tx, machine))
            except PairwardenError as error:
                return [not_allowed(error)] * len(found)
            judge = Judge(tx, self._context, pairing)
            return [judge.verdict(kept, max_price) for kept in found]

        verdicts = await self._context.store.read(judge_each)
        return [
            brief_if_long(describe_quote(kept.quote, service) | verdict, 1 / 2)
            for kept, (service, _), verdict in zip(found, wanted, verdicts, strict=True)
        ]

    def suggest_others(
        self, tx: Transaction, refused: KeptQuote, max_price: Decimal | None, error: PairwardenError
    ) -> None:
        """Adds to a refusal the quotes of the same search that would pass."""
        judge = Judge(tx, self._context, self._pairing(tx, refused.machine_id))
        rivals = [kept for rival in refused.rivals if (kept := kept_quotes.find(tx, self._context.name, rival))]
        passing = [rival for rival in rivals if judge.verdict(rival, max_price)["allowed"]]
        if error.details.get("enforced_by") == "market" and "remaining" not in error.details:
            # Our records did not foresee this refusal, so they vouch for no other price, and no other service.
            passing = [rival for rival in passing if rival.quote.price == 0 and error.code != "AGENT_POLICY_DENIED"]
        error.details["alternatives"] = [rival.quote.id for rival in passing]
        # Only a quote for the same operation can be ordered with the same input.
        best = next((rival for rival in passing if rival.quote.operation == refused.quote.operation), None)
        if best is not None and is_identifier(best.quote.id):
            amount, currency = best.quote.price, best.currency(self._context.settings)
            price = "priced later" if amount is None else f"{amount_text(amount)} {currency}"
            _, comma_or, otherwise = error.next_step.partition(", or ")
            error.next_step = f"Order {best.quote.id} ({price}) instead{comma_or}{otherwise or '.'}"

    async def _refuse_if_machine_is_down(self, machine_id: str) -> None:
        """The market is asked only after it has turned the machine away."""
        if (pairing := await self._sessions.load(machine_id)) is None or pairing.machine_refusal is None:
            return None
        with suppress(PairwardenError):
            if item(wire.Machine, await self._client.read(route("machines", machine_id))).status == "active":
                return await self._sessions.note_machine(pairing, None)
        raise refusal(pairing.machine_refusal)

    def _pairing(self, tx: Transaction, machine_id: str) -> PairingRecord:
        return self._sessions.require_paired(pairing_records.load(tx, self._context.name, machine_id))

    async def _send(self, pairing: PairingRecord, request: dict[str, Any]) -> tuple[wire.Search, list[wire.Quote]]:
        body = request | {
            "machineId": pairing.machine_id,
            "agentPairingId": pairing.pairing_id,
            "allowExternalHandoff": True,
            "providerCredentials": provider_credentials(self._context.settings, request["serviceType"]),
        }
        # A search commits to nothing, so a repeat is harmless.
        search = item(wire.Search, await with_retries(lambda: self._sessions.call(pairing, "/market/search", body)))
        return search, readable(wire.Quote, search.quotes)[: request["maxResults"]]

    async def _price_by_search(self, machine_id: str, service: wire.Service, operation: str) -> wire.Quote | None:
        key, now = (machine_id, service.service_type, operation), self._context.clock()
        asked_at, quotes = self._priced.get(key, (0, {}))
        if abs(now - asked_at) >= CACHE_SECONDS:
            request = {"serviceType": service.service_type, "operation": operation, "maxResults": PRICING_RESULTS}
            try:
                pairing = await self._sessions.active(machine_id)
                _, found = await self._slow.run(key, lambda: self._send(pairing, request), keep_seconds=CACHE_SECONDS)
            except PairwardenError:
                return None  # the seller then names its price when it is ordered
            if len(self._priced) >= MAX_PRICED_SEARCHES:
                self._priced.clear()
            quotes = {quote.service_id: quote for quote in found}
            self._priced[key] = (now, quotes)
        return quotes.get(service.id)

    async def _look_up_services(self, machine_id: str, service_ids: set[str]) -> None:
        """For names and input fields. The quotes are worth having without them, too."""

        async def look_up(service_id: str) -> None:
            with suppress(PairwardenError):
                await self._listings.service(service_id, machine_id)

        if missing := sorted(wanted for wanted in service_ids if self._listings.cached(wanted) is None):
            with anyio.move_on_after(DESCRIBE_SECONDS):
                async with anyio.create_task_group() as group:
                    for service_id in missing:
                        group.start_soon(look_up, service_id)
