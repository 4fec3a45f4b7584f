"""The adapter for each protocol, in the order in which `pairwarden connections add` tries them."""

from collections.abc import Mapping

from pairwarden.connections.adapter import Adapter
from pairwarden.connections.plain_x402 import PlainX402
from pairwarden.settings.connections import ProtocolName

PROTOCOLS: Mapping[ProtocolName, type[Adapter]] = {
    "x402": PlainX402,
}
