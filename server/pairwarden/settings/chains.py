"""Chain names, as markets, x402 sellers and owners write them, and what is known of each chain."""

import re
from decimal import Decimal
from typing import NamedTuple

DEFAULT_GAS_CAP = Decimal("0.01")


class _Known(NamedTuple):
    id: int
    coin: str = "ETH"
    gas_cap: Decimal = DEFAULT_GAS_CAP  # in that coin: several times the usual fee of a token transfer
    test_net: bool = False


_CHAINS = {
    "ethereum": _Known(1),
    "optimism": _Known(10),
    "xdc": _Known(50, "XDC", Decimal(1)),
    "xdc-apothem": _Known(51, "XDC", Decimal(1), test_net=True),
    "bsc": _Known(56, "BNB"),
    "polygon": _Known(137, "POL", Decimal("0.5")),
    "monad": _Known(143, "MON", Decimal("0.5")),
    "sei-testnet": _Known(1328, "SEI", Decimal("0.5"), test_net=True),
    "sei": _Known(1329, "SEI", Decimal("0.5")),
    "peaq": _Known(3338, "PEAQ", Decimal("0.5")),
    "arc": _Known(5042, "USDC", Decimal("0.1")),
    "base": _Known(8453),
    "agung": _Known(9990, "AGNG", Decimal("0.5"), test_net=True),
    "monad-testnet": _Known(10143, "MON", Decimal("0.5"), test_net=True),
    "adi": _Known(36900, "ADI", Decimal("0.5")),
    "arbitrum": _Known(42161),
    "celo": _Known(42220, "CELO", Decimal("0.5")),
    "avalanche-fuji": _Known(43113, "AVAX", test_net=True),
    "avalanche": _Known(43114, "AVAX"),
    "polygon-amoy": _Known(80002, "POL", Decimal("0.5"), test_net=True),
    "base-sepolia": _Known(84532, test_net=True),
    "hpp-sepolia": _Known(181228, test_net=True),
    "hpp": _Known(190415),
    "arbitrum-sepolia": _Known(421614, test_net=True),
    "arc-testnet": _Known(5042002, "USDC", Decimal("0.1"), test_net=True),
    "celo-sepolia": _Known(11142220, "CELO", Decimal("0.5"), test_net=True),
    "sepolia": _Known(11155111, test_net=True),
}
_NAMES = {known.id: name for name, known in _CHAINS.items()}
# x402 names a cluster by the start of its genesis hash, and peaq by a word.
_SOLANA_CLUSTERS = {
    "solana": ("solana", "solana:mainnet", "solana:mainnet-beta", "solana:5eykt4usfv8p8njdtrepy1vzqkqzkvdp"),
    "solana-devnet": ("solana-devnet", "solana:devnet", "solana:etwtrabzayq6imfeykouru166vu2xqa1"),
    "solana-testnet": ("solana-testnet", "solana:testnet", "solana:4uhcvjyu9pjkvqys88urdiswhxscky3z"),
}

CHAIN_IDS = {name: known.id for name, known in _CHAINS.items()}


def chain_id(name: object) -> int | None:
    """The EVM chain id for a name, a CAIP-2 id or a number; None for anything else, such as Solana."""
    text = str(name).strip().lower().replace("_", "-")
    if number := re.fullmatch(r"(?:eip155:)?([1-9][0-9]{0,14})", text):
        return int(number[1])
    return CHAIN_IDS.get("ethereum" if text == "eth" else text)


def is_solana(name: str | None) -> bool:
    return (name or "").lower().startswith("solana")


def chain_name(number: int) -> str:
    return _NAMES.get(number) or f"eip155:{number}"


def canonical_chain(name: str) -> str:
    """One spelling for each chain."""
    if (number := chain_id(name)) is not None:
        return chain_name(number)
    return next((ours for ours, spellings in _SOLANA_CLUSTERS.items() if name.lower() in spellings), name.lower())


def is_test_net(name: str | int | None) -> bool:
    ours = canonical_chain(str(name))
    return _CHAINS[ours].test_net if ours in _CHAINS else ours in ("solana-devnet", "solana-testnet")


def gas_coin(number: int) -> str:
    return _CHAINS[_NAMES[number]].coin if number in _NAMES else "native coin"


def default_gas_cap(number: int) -> Decimal:
    return _CHAINS[_NAMES[number]].gas_cap if number in _NAMES else DEFAULT_GAS_CAP
