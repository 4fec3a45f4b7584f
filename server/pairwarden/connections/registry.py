"""The adapter for each protocol, in the order in which `pairwarden connections add` tries them."""

from collections.abc import Mapping

from pairwarden.connections.adapter import Adapter
from pairwarden.connections.protocols.agent_auth import AgentAuth
from pairwarden.connections.protocols.agentdoor import AgentDoor
from pairwarden.connections.protocols.agentpmt.adapter import AgentPmt
from pairwarden.connections.protocols.agents_chain import AgentsChain
from pairwarden.connections.protocols.plain_x402 import PlainX402
from pairwarden.settings.connections import ProtocolName

PROTOCOLS: Mapping[ProtocolName, type[Adapter]] = {
    "agentdoor": AgentDoor,
    "agents-chain": AgentsChain,
    "agent-auth": AgentAuth,
    "agentpmt": AgentPmt,
    "x402": PlainX402,
}
