"""The market as one agent sees it."""

from pairwarden.context import AgentContext
from pairwarden.market.catalogue.quotes import KIND, Quotes
from pairwarden.market.catalogue.services import Catalogue
from pairwarden.market.client import MarketClient
from pairwarden.market.orders.orders import Orders
from pairwarden.market.orders.payment import OrderPayments
from pairwarden.market.orders.steps import OrderSteps
from pairwarden.market.pairing.pairings import Pairings
from pairwarden.market.pairing.sessions import Sessions
from pairwarden.purchases.flow import Purchases


class Market:
    def __init__(self, context: AgentContext, purchases: Purchases) -> None:
        self.client = client = MarketClient(context)
        self.sessions = sessions = Sessions(context, client)
        self.pairings = Pairings(context, client, sessions)
        self.catalogue = Catalogue(context, client, sessions)
        self.quotes = Quotes(context, client, sessions, self.catalogue)
        payments = OrderPayments(context, client, sessions)
        self.orders = Orders(context, client, sessions, self.quotes, payments, purchases)
        purchases.sellers[KIND] = OrderSteps(context, client, sessions, self.catalogue, self.quotes, payments)
