"""Every tool, in the fixed order in which it is listed. The server, the reference and the tests all read this."""

from pairwarden.tools.connection_tools import CONNECTION_TOOLS
from pairwarden.tools.discovery_tools import FindServices, ListPurchases
from pairwarden.tools.market_tools import MARKET_TOOLS
from pairwarden.tools.tool import Tool, Toolset
from pairwarden.tools.waiting import WaitForOwner
from pairwarden.tools.wallet_tools import GetBalance

# Those that span the market and the connections.
GENERAL_TOOLS = Toolset(FindServices, GetBalance, ListPurchases, WaitForOwner)

TOOLS: dict[str, type[Tool]] = MARKET_TOOLS.by_name | GENERAL_TOOLS.by_name | CONNECTION_TOOLS.by_name


def listed(*, has_connections: bool) -> list[Toolset]:
    return [MARKET_TOOLS, GENERAL_TOOLS, *([CONNECTION_TOOLS] if has_connections else [])]
