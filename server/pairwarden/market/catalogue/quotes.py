"""Searching the market, and keeping its quotes until they are ordered."""

from contextlib import suppress
from decimal import Decimal
from typing import Any

import anyio
from pydantic import BaseModel

from pairwarden.budget.limits import Allowance, owner_limits
from pairwarden.budget.money import require_dollars
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.http import with_retries
from pairwarden.market import wire
from pairwarden.market.catalogue.contracts import describe_input
from pairwarden.market.catalogue.services import Catalogue
from pairwarden.market.client import MarketClient, item, readable
from pairwarden.market.pairing import pairing_records
from pairwarden.market.pairing.pairing_records import PairingRecord
from pairwarden.market.pairing.sessions import Sessions
from pairwarden.purchases.admission import affordable_amount, approval_reason
from pairwarden.purchases.records import Intent
from pairwarden.settings.model import Settings
from pairwarden.store import handles
from pairwarden.store.transaction import Transaction
from pairwarden.text import amount_text, is_identifier, optional_amount_text, quoted, without_none

KIND = "order"
KEPT_SECONDS = 24 * 3600  # on top of an approval's lifetime, which outlasts its quote
DESCRIBE_SECONDS = 5


class KeptQuote(BaseModel):
    quote: wire.Quote
    machine_id: str
    search_id: str
    search: dict[str, Any]  # the request that found it, to ask again when an approved quote has expired
    service_type: str
    title: str | None
    rivals: list[str]

    def intent(self, settings: Settings, given: dict[str, Any], **options: Any) -> Intent:
        """Raises for a quote in something other than dollars."""
        quote = self.quote
        return Intent(
            kind=KIND,
            seller_id=quote.service_id,
            operation=quote.operation,
            input=given,
            title=self.title,
            price=quote.price,
            currency=_dollar_currency(quote, settings),
            machine_id=self.machine_id,
            skill_key=quote.skill_key,
            quote_id=quote.id,
            physical=wire.acts_on_device(self.service_type, quote.operation),
            **options,
        )


class Quotes:
    def __init__(self, context: AgentContext, client: MarketClient, sessions: Sessions, catalogue: Catalogue) -> None:
        self._context = context
        self._client = client
        self._sessions = sessions
        self._catalogue = catalogue

    async def search(
        self, machine_id: str | None, request: dict[str, Any], max_price: Decimal | None
    ) -> dict[str, Any]:
        pairing = await self._sessions.active(self._client.choose_machine(machine_id))
        if max_price is not None:
            currency = self._context.settings.market.currency
            request = request | {"budget": {"max": wire.number(max_price), "currency": currency}}
        edits = self._sessions.edits
        found = await self.ask(pairing, request)
        contents = {kept.quote.id: kept.model_dump(mode="json", exclude_defaults=True) for kept in found}
        seconds = KEPT_SECONDS + self._context.settings.approvals.lifetime_minutes * 60
        await self._context.batches.cache(
            handles.keep_each, handles.Deposit(self._context.name, "quote", contents, seconds)
        )

        def judge(tx: Transaction) -> list[dict[str, Any]]:
            latest = pairing if edits == self._sessions.edits else self._reload(tx, pairing.machine_id)
            allowance = self._allowance(tx, latest)
            return [self._describe(kept) | self._verdict(allowance, kept, max_price) for kept in found]

        quotes = await self._context.store.read(judge)
        if not quotes:
            return {
                "quotes": [],
                "next_step": "Nothing matched. Drop a filter, or see what exists with list_services.",
            }
        return {"quotes": quotes}

    async def ask(self, pairing: PairingRecord, request: dict[str, Any]) -> list[KeptQuote]:
        body = request | {
            "machineId": pairing.machine_id,
            "agentPairingId": pairing.pairing_id,
            "allowExternalHandoff": True,
            "providerCredentials": self._context.settings.market.provider_credentials or None,
        }
        # A search commits to nothing, so a repeat is harmless.
        search = item(wire.Search, await with_retries(lambda: self._sessions.call(pairing, "/market/search", body)))
        quotes = readable(wire.Quote, search.quotes)[: request["maxResults"]]
        await self._look_up_services(pairing.machine_id, {quote.service_id for quote in quotes})
        asked_type = str(search.normalized_task.get("serviceType") or request["serviceType"])
        return [
            KeptQuote(
                quote=quote,
                machine_id=pairing.machine_id,
                search_id=search.id,
                search=request,
                service_type=service.service_type
                if (service := self._catalogue.cached(quote.service_id))
                else asked_type,
                title=quoted(service.name, 100) if service else None,
                rivals=[rival.id for rival in quotes if rival is not quote],
            )
            for quote in quotes
        ]

    def load(self, tx: Transaction, quote_id: str) -> KeptQuote:
        if (content := handles.get(tx, self._context.name, "quote", quote_id)) is None:
            message = "No quote with that id came from your searches of the last day."
            raise PairwardenError("NOT_FOUND", message, next_step="Call search_market, and order one of its quotes.")
        return KeptQuote(**content)

    def _reload(self, tx: Transaction, machine_id: str) -> PairingRecord:
        """A request may just have brought news of the pairing's policy."""
        return self._sessions.require_paired(pairing_records.load(tx, self._context.name, machine_id))

    def _allowance(self, tx: Transaction, pairing: PairingRecord) -> Allowance:
        context = self._context
        return Allowance(tx, [*owner_limits(context.name, context.settings), pairing.limit(context.name)])

    def suggest_others(
        self, tx: Transaction, refused: KeptQuote, max_price: Decimal | None, error: PairwardenError
    ) -> None:
        """Adds to a refusal the quotes of the same search that would pass."""
        allowance = self._allowance(tx, self._reload(tx, refused.machine_id))
        rivals = [self.load(tx, rival) for rival in refused.rivals]
        passing = [rival for rival in rivals if self._verdict(allowance, rival, max_price)["allowed"]]
        if error.details.get("enforced_by") == "market" and "remaining" not in error.details:
            # Our records did not foresee this refusal, so they vouch for no other price, and no other service.
            passing = [rival for rival in passing if rival.quote.price == 0 and error.code != "AGENT_POLICY_DENIED"]
        error.details["alternatives"] = [rival.quote.id for rival in passing]
        if passing and is_identifier((best := passing[0].quote).id):
            currency = _dollar_currency(best, self._context.settings)
            price = "priced later" if best.price is None else f"{amount_text(best.price)} {currency}"
            _, comma_or, otherwise = error.next_step.partition(", or ")
            error.next_step = f"Order {best.id} ({price}) instead{comma_or}{otherwise or '.'}"

    async def _look_up_services(self, machine_id: str, service_ids: set[str]) -> None:
        """For names and input fields. The quotes are worth having without them, too."""

        async def look_up(service_id: str) -> None:
            with suppress(PairwardenError):
                await self._catalogue.service(service_id, machine_id)

        if missing := sorted(wanted for wanted in service_ids if self._catalogue.cached(wanted) is None):
            with anyio.move_on_after(DESCRIBE_SECONDS):
                async with anyio.create_task_group() as group:
                    for service_id in missing:
                        group.start_soon(look_up, service_id)

    def _describe(self, kept: KeptQuote) -> dict[str, Any]:
        quote, service = kept.quote, self._catalogue.cached(kept.quote.service_id)
        contract = service.contract(quote.operation) if service else None
        return {
            "quote_id": quote.id,
            "service_id": quote.service_id,
            "price": optional_amount_text(quote.price),
        } | without_none(
            {
                "currency": quoted(quote.pricing.currency or quote.payment.token or "USD", 20),
                "name": kept.title,
                "operation": quote.operation,
                "payment_rail": quoted(quote.payment.rail, 40),
                "execution_mode": quoted(quote.execution_mode, 40),
                "integration_status": quoted(quote.integration_status, 40),
                "expires_at": quoted(quote.expires_at, 40),
                "input_fields": describe_input(contract, 120) if contract else None,
            }
        )

    def _verdict(self, allowance: Allowance, kept: KeptQuote, max_price: Decimal | None) -> dict[str, Any]:
        try:
            intent = kept.intent(self._context.settings, {}, max_price=max_price)
            affordable_amount(allowance, intent, intent.price)
        except PairwardenError as refusal:
            return {"allowed": False, "why_not": {"code": refusal.code, "message": refusal.message}}
        if approval_reason(self._context, intent, intent.price):
            return {"allowed": True, "needs_approval": True}
        return {"allowed": True}


def _dollar_currency(quote: wire.Quote, settings: Settings) -> str:
    payment = quote.payment
    if not payment.required:
        return "USD"
    return require_dollars(settings, quote.pricing.currency or payment.token or "USD", payment.chain, payment.contract)
