"""Chain names, as markets, x402 sellers and owners write them."""

import re

CHAIN_IDS = {
    "ethereum": 1,
    "optimism": 10,
    "bsc": 56,
    "polygon": 137,
    "peaq": 3338,
    "base": 8453,
    "agung": 9990,
    "arbitrum": 42161,
    "avalanche-fuji": 43113,
    "avalanche": 43114,
    "polygon-amoy": 80002,
    "base-sepolia": 84532,
}


def chain_id(name: object) -> int | None:
    """The EVM chain id for a name, a CAIP-2 id or a number; None for anything else, such as Solana."""
    text = str(name).strip().lower().replace("_", "-")
    if number := re.fullmatch(r"(?:eip155:)?([1-9][0-9]{0,14})", text):
        return int(number[1])
    return CHAIN_IDS.get(text)


def is_solana(name: str | None) -> bool:
    return (name or "").lower().startswith("solana")


def chain_name(number: int) -> str:
    return next((name for name, known in CHAIN_IDS.items() if known == number), f"eip155:{number}")
