"""One `[connections.NAME]` table."""

from typing import Literal

from pairwarden.settings.table import Endpoint
from pairwarden.settings.values import Names, Url

ProtocolName = Literal["agentdoor", "agents-chain", "agent-auth", "agentpmt", "x402"]

METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")


class Connection(Endpoint):
    protocol: ProtocolName
    url: Url
    scopes: Names = ()
    allow: Names = ()
    capabilities: Names = ()
    host_thumbprint: str | None = None
