"""`place_order`: from a quote, or from a service's id, to a purchase."""

from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from pairwarden import current_purchase
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.market import wire
from pairwarden.market.catalogue import kept_quotes
from pairwarden.market.catalogue.kept_quotes import KIND, KeptQuote
from pairwarden.market.catalogue.listings import Listings
from pairwarden.market.catalogue.quotes import Quotes
from pairwarden.market.client import MarketClient
from pairwarden.market.orders.details import OrderDetails
from pairwarden.market.pairing.sessions import Sessions
from pairwarden.market.pairing.warnings import advice_on_limits
from pairwarden.market.refusals import POLICY_CODES
from pairwarden.purchases import records
from pairwarden.purchases.flow import OnStep, Purchases
from pairwarden.purchases.intent import Intent, explicit_key, listing_key
from pairwarden.store.transaction import Transaction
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
        if request.quote_id is None and request.service_id is None:
            next_step = "Give a quote_id from search_market, or a service_id from list_services."
            raise PairwardenError("INVALID_ARGUMENTS", "quote_id or service_id is required.", next_step=next_step)
        # Our records come first: what was bought is owed, whatever has become of its quote, listing or market.
        kept, repeat = await self._context.store.read(lambda tx: self._look_up(tx, request))
        if repeat is not None and (answer := await self._purchases.resume(repeat, on_step)):
            return answer
        if request.quote_id is not None:
            if kept is None:
                raise kept_quotes.not_found()
            self._client.choose_machine(kept.machine_id)
            return await self._buy(kept, request, on_step)
        machine = self._client.choose_machine(request.machine_id)
        self._sessions.require_paired(await self._sessions.load(machine))
        try:
            service = await self._listings.service(request.service_id or "", machine)
        except PairwardenError:
            await self._sessions.active(machine)  # a stopped pairing is why a private service is not found
            raise
        kept = await self._quotes.from_listing(machine, service, _operation_to_order(service, request.operation))
        return await self._buy(kept, request, on_step)

    def _look_up(self, tx: Transaction, request: OrderRequest) -> tuple[KeptQuote | None, Intent | None]:
        """The quote, if it is still kept, and the call's intent, if it repeats a purchase."""
        kept = None if request.quote_id is None else kept_quotes.find(tx, self._context.name, request.quote_id)
        if kept is not None:
            _require_same_quote(request, kept)
        if (known := kept or self._quote_of_earlier(tx, request)) is None:
            return None, None
        operation = request.operation or known.quote.operation
        intent = Intent(
            kind=KIND,
            seller_id=request.service_id or known.quote.service_id,
            operation=operation,
            input=request.input,
            machine_id=request.machine_id or known.machine_id,
            quote_id=request.quote_id,
            idempotency_key=request.idempotency_key,
            physical=wire.acts_on_device(known.service_type, operation),
        )
        return kept, intent if self._purchases.find_same(tx, intent) else None

    def _quote_of_earlier(self, tx: Transaction, request: OrderRequest) -> KeptQuote | None:
        """An earlier order under the same quote, service or key says what the request leaves out."""
        keys = [listing_key(request.quote_id, request.service_id)]
        if request.idempotency_key is not None:
            keys.insert(len(keys) if request.quote_id else 0, explicit_key(request.idempotency_key))
        for key in keys:
            if (earlier := records.find_by_key(tx, self._context.name, key)) is not None and earlier.kind == KIND:
                return OrderDetails.of(earlier).quote
        return None

    async def _buy(self, kept: KeptQuote, request: OrderRequest, on_step: OnStep | None) -> dict[str, Any]:
        context, max_price = self._context, request.max_price
        intent = kept.intent(
            context.settings, request.input, max_price=max_price, idempotency_key=request.idempotency_key
        )
        if request.quote_id is None:
            intent = replace(intent, quote_id=None)  # its quote is new at each call, so it cannot name a repeat
        pairing = await self._sessions.in_step(kept.machine_id)
        details = OrderDetails(quote=kept, keep_open=request.keep_open, skip_input_check=request.skip_input_check)
        try:
            return await self._purchases.buy(intent, details, on_step)
        except PairwardenError as error:
            if error.code in (*POLICY_CODES, "MAX_PRICE_EXCEEDED") and current_purchase.get().charged(error) == "no":
                refusal = error
                await context.store.read(lambda tx: self._quotes.suggest_others(tx, kept, max_price, refusal))
                if error.details.get("enforced_by") == "pairing" and (
                    how := advice_on_limits(context.name, pairing, context.settings)
                ):
                    error.next_step += f" {how}"
            raise


def _require_same_quote(request: OrderRequest, kept: KeptQuote) -> None:
    own = {"service_id": kept.quote.service_id, "operation": kept.quote.operation, "machine_id": kept.machine_id}
    if other := [name for name, value in own.items() if getattr(request, name) not in (None, value)]:
        next_step = "Give quote_id alone, or leave it out and give service_id."
        raise PairwardenError("INVALID_ARGUMENTS", f"The quote is for another {other[0]}.", next_step=next_step)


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
