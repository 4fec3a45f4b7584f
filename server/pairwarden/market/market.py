"""The market as one agent sees it."""

from pairwarden.context import AgentContext
from pairwarden.market.catalogue.kept_quotes import KIND
from pairwarden.market.catalogue.list_check import ListCheck
from pairwarden.market.catalogue.listings import Listings
from pairwarden.market.catalogue.quotes import Quotes
from pairwarden.market.catalogue.services import Catalogue
from pairwarden.market.client import MarketClient
from pairwarden.market.devices.events import Events
from pairwarden.market.devices.subscriptions import Subscriptions
from pairwarden.market.machines import Machines
from pairwarden.market.orders.orders import Orders
from pairwarden.market.orders.payment import OrderPayments
from pairwarden.market.orders.placing import Placing
from pairwarden.market.orders.steps import OrderSteps
from pairwarden.market.pairing.pairings import Pairings
from pairwarden.market.pairing.sessions import Sessions
from pairwarden.market.pairing.sync import Sync
from pairwarden.purchases.flow import Purchases


class Market:
    def __init__(self, context: AgentContext, purchases: Purchases) -> None:
        self.client = client = MarketClient(context)
        self.sync = sync = Sync(context, client)
        self.sessions = sessions = Sessions(context, client, sync)
        self.machines = Machines(context, client)
        self.subscriptions = Subscriptions(context, client, sessions)
        self.events = Events(context, self.subscriptions)
        sync.before_revoking.append(self.subscriptions.end_all)
        self.pairings = Pairings(context, client, sessions, sync)
        self.listings = Listings(context, client, sessions)
        self.list_check = ListCheck(context, self.listings)
        self.quotes = Quotes(context, client, sessions, self.listings)
        self.catalogue = Catalogue(context, client, sessions, self.listings, self.quotes)
        payments = OrderPayments(context, client, sessions)
        self.orders = Orders(context, client, sessions, payments, purchases)
        self.placing = Placing(context, client, sessions, self.listings, self.quotes, purchases)
        purchases.sellers[KIND] = OrderSteps(
            context, client, sessions, self.listings, self.quotes, payments, self.subscriptions
        )
