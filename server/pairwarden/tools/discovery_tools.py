"""The tools that look across the market and every connection."""

from pydantic import Field

from pairwarden.tools.arguments import Amount, Cursor, End, Name, Sentence, Start
from pairwarden.tools.tool import LOCAL_READ, READ, Call, Result, Tool


class FindServices(Tool):
    """Start here to get paid data or a service: weather forecast, prices, web search, maps, translation, images,
    documents, computing, storage, device control. Searches the peaq market and every connection, best first. Each match
    has its price, input, whether your limits allow it, and the call that buys it. Free. Pairwarden signs and pays:
    never ask for or pass a key or a token.
    """

    name, title, hints = "find_services", "Find services", READ
    relays = True

    query: Sentence = Field(description='The kind of service, without your values: "weather forecast".')
    max_price: Amount | None = None
    machine_id: Name | None = None

    async def run(self, call: Call) -> Result:
        return await call.agent.finder.find(self.query, self.max_price, self.machine_id)


class ListPurchases(Tool):
    """What you bought on every protocol, newest first, and the total paid. Free. get_order or get_call
    gives a purchase_id's result.
    """

    name, title, hints = "list_purchases", "List purchases", LOCAL_READ
    relays = True

    since: Start | None = Field(None, description='"2027-01-31", or with a time.')
    until: End | None = None
    cursor: Cursor | None = None

    async def run(self, call: Call) -> Result:
        from pairwarden.discovery.spending import list_purchases

        return await list_purchases(call.agent.context, self.since, self.until, self.cursor)
