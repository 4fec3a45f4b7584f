"""What is stored with a purchase that is a market order."""

from typing import Self

from pairwarden.market.catalogue.quotes import KIND, KeptQuote
from pairwarden.purchases.purchase import Details, Purchase

ESCROW_RAILS = ("escrow", "onchain-escrow")


class OrderDetails(Details, kind=KIND):
    quote: KeptQuote  # the one that the caller chose
    keep_open: bool = False
    replacement: KeptQuote | None = None  # ordered in its place, when an approval outlived it
    earlier_quote_ids: tuple[str, ...] = ()  # under which an earlier try may have left an order
    status: str = "delivered"  # at the market, once it is delivered
    refund_promised: bool = False

    @property
    def quote_to_order(self) -> KeptQuote:
        return self.replacement or self.quote

    def taking_over(self, earlier: Purchase) -> Self:
        was = OrderDetails.of(earlier)
        sent = dict.fromkeys((*was.earlier_quote_ids[-8:], was.quote_to_order.quote.id))
        return self.changed(earlier_quote_ids=tuple(sent))


def in_escrow(purchase: Purchase) -> bool:
    return purchase.terms is not None and purchase.terms.rail in ESCROW_RAILS
