"""The adapter for each protocol, in the order in which `pairwarden connections add` tries them."""

from collections.abc import Mapping

from pairwarden.connections.adapter import Adapter
from pairwarden.connections.agent_auth import AgentAuth
from pairwarden.connections.agentdoor import AgentDoor
from pairwarden.connections.agentpmt.adapter import AgentPmt
from pairwarden.connections.agents_chain import AgentsChain
from pairwarden.connections.plain_x402 import PlainX402
from pairwarden.settings.connections import ProtocolName

PROTOCOLS: Mapping[ProtocolName, type[Adapter]] = {
    "agentdoor": AgentDoor,
    "agents-chain": AgentsChain,
    "agent-auth": AgentAuth,
    "agentpmt": AgentPmt,
    "x402": PlainX402,
}
