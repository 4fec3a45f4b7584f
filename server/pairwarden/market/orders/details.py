"""What is stored with a purchase that is a market order."""

from dataclasses import replace
from typing import Self

from pydantic.dataclasses import dataclass

from pairwarden.errors import PairwardenError
from pairwarden.market.catalogue.kept_quotes import KIND, KeptQuote
from pairwarden.market.wire import ESCROW_RAILS
from pairwarden.payments.status import PaymentStatus
from pairwarden.purchases.purchase import Details, Purchase


@dataclass(frozen=True, kw_only=True)
class OrderDetails(Details, kind=KIND):
    quote: KeptQuote  # the one that the caller chose
    keep_open: bool = False
    skip_input_check: bool = False
    replacement: KeptQuote | None = None  # ordered in its place, when an approval outlived it
    earlier_quote_ids: tuple[str, ...] = ()  # under which an earlier try may have left an order
    status: str = "delivered"  # at the market, once it is delivered
    payment_status: str | None = None  # at the market, once a refund was asked for

    @property
    def quote_to_order(self) -> KeptQuote:
        return self.replacement or self.quote

    def taking_over(self, earlier: Purchase) -> Self:
        was = OrderDetails.of(earlier)
        sent = dict.fromkeys((*was.earlier_quote_ids[-8:], was.quote_to_order.quote.id))
        return replace(self, earlier_quote_ids=tuple(sent))


def in_escrow(purchase: Purchase) -> bool:
    return purchase.terms is not None and purchase.terms.rail in ESCROW_RAILS


def awaits_escrow(purchase: Purchase) -> bool:
    return purchase.payment_status is PaymentStatus.REQUESTED and in_escrow(purchase)


def require_awaiting_escrow(purchase: Purchase) -> None:
    if not awaits_escrow(purchase):
        raise PairwardenError(
            "INVALID_ARGUMENTS",
            f"{purchase.id} is not waiting for a payment into escrow. Nothing was sent.",
            next_step=f"`pairwarden orders show {purchase.id}` says where it stands.",
        )


def named_destination(purchase: Purchase, to: str | None) -> str | None:
    """Where the wallet pays an escrow order: its escrow address, unless the owner names the seller's own."""
    known = [address for address in (purchase.agreed.pay_to, purchase.agreed.payee) if address]
    if to is None:
        return purchase.agreed.pay_to
    for address in known:
        if to.strip() == address or (address.startswith("0x") and to.strip().lower() == address.lower()):
            return address
    message = f"That is neither the escrow address nor the seller's address of {purchase.id}. Nothing was sent."
    raise PairwardenError("INVALID_ARGUMENTS", message, next_step=f"`pairwarden orders show {purchase.id}` shows both.")
