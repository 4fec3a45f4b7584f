"""`place_order`: from a quote, or from a service's id, to a purchase."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.market import wire
from pairwarden.market.catalogue.kept_quotes import KIND, KeptQuote
from pairwarden.market.catalogue.listings import Listings
from pairwarden.market.catalogue.quotes import Quotes
from pairwarden.market.client import MarketClient
from pairwarden.market.orders.details import OrderDetails
from pairwarden.market.pairing.sessions import Sessions
from pairwarden.market.refusals import POLICY_CODES
from pairwarden.purchases.flow import OnStep, Purchases
from pairwarden.purchases.intent import Intent
from pairwarden.text import quoted


@dataclass(frozen=True)
class OrderRequest:
    """It names a quote, or a service."""

    input: dict[str, Any]
    quote_id: str | None = None
    service_id: str | None = None
    operation: str | None = None
    machine_id: str | None = None
    max_price: Decimal | None = None
    idempotency_key: str | None = None
    keep_open: bool = False
    skip_input_check: bool = False


class Placing:
    def __init__(
        self,
        context: AgentContext,
        client: MarketClient,
        sessions: Sessions,
        listings: Listings,
        quotes: Quotes,
        purchases: Purchases,
    ) -> None:
        self._context = context
        self._client = client
        self._sessions = sessions
        self._listings = listings
        self._quotes = quotes
        self._purchases = purchases

    async def place(self, request: OrderRequest, on_step: OnStep | None = None) -> dict[str, Any]:
        if request.quote_id is not None:
            return await self._buy(await self._kept_quote(request, request.quote_id), request, on_step)
        if request.service_id is None:
            next_step = "Give a quote_id from search_market, or a service_id from list_services."
            raise PairwardenError("INVALID_ARGUMENTS", "quote_id or service_id is required.", next_step=next_step)
        machine = self._client.choose_machine(request.machine_id)
        self._sessions.require_paired(await self._sessions.load(machine))
        try:
            service = await self._listings.service(request.service_id, machine)
        except PairwardenError:
            # A purchase that was made must be found again, whatever has become of the listing.
            named = {"seller_id": request.service_id, "operation": request.operation or "", "machine_id": machine}
            intent = Intent(kind=KIND, input=request.input, idempotency_key=request.idempotency_key, **named)
            if request.operation and (earlier := await self._purchases.resume(intent, on_step)):
                return earlier
            await self._sessions.active(machine)  # a stopped pairing is why a private service is not found
            raise
        kept = await self._quotes.from_listing(machine, service, _operation_to_order(service, request.operation))
        return await self._buy(kept, request, on_step)

    async def _kept_quote(self, request: OrderRequest, quote_id: str) -> KeptQuote:
        kept = await self._context.store.read(lambda tx: self._quotes.load(tx, quote_id))
        own = {"service_id": kept.quote.service_id, "operation": kept.quote.operation, "machine_id": kept.machine_id}
        if other := [name for name, value in own.items() if getattr(request, name) not in (None, value)]:
            next_step = "Give quote_id alone, or leave it out and give service_id."
            raise PairwardenError("INVALID_ARGUMENTS", f"The quote is for another {other[0]}.", next_step=next_step)
        self._client.choose_machine(kept.machine_id)
        return kept

    async def _buy(self, kept: KeptQuote, request: OrderRequest, on_step: OnStep | None) -> dict[str, Any]:
        context, max_price = self._context, request.max_price
        intent = kept.intent(
            context.settings, request.input, max_price=max_price, idempotency_key=request.idempotency_key
        )
        if request.quote_id is None:
            intent = intent.changed(quote_id=None)  # its quote is new at each call, so it cannot name a repeat
        pairing = await self._sessions.follow_settings(kept.machine_id)
        details = OrderDetails(quote=kept, keep_open=request.keep_open, skip_input_check=request.skip_input_check)
        try:
            return await self._purchases.buy(intent, details, on_step)
        except PairwardenError as error:
            if error.code in (*POLICY_CODES, "MAX_PRICE_EXCEEDED") and error.charged == "no":
                refusal = error
                await context.store.read(lambda tx: self._quotes.suggest_others(tx, kept, max_price, refusal))
                if error.details.get("enforced_by") == "pairing" and (
                    how := pairing.advice_on_limits(context.settings)
                ):
                    error.next_step += f" {how}"
            raise


def _operation_to_order(service: wire.Service, asked: str | None) -> str:
    names = [name for name in service.operation_names if wire.is_id(name)]
    orderable = [name for name in names if not wire.is_direct_read(service, name)]
    if asked is None and len(orderable) == 1:
        return orderable[0]
    if asked is not None and wire.is_direct_read(service, asked):
        next_step = "Call read_service with the same service_id, operation and input."
        raise PairwardenError("INVALID_ARGUMENTS", "That operation is read, and not ordered.", next_step=next_step)
    if asked is not None and (asked in names or not names):
        return asked
    raise PairwardenError(
        "INVALID_ARGUMENTS",
        "operation is needed for this service." if asked is None else "The service has no such operation.",
        next_step="Call again with one of details.operations as operation.",
        details={"operations": [quoted(name, 200) for name in orderable[:40]]},
    )
