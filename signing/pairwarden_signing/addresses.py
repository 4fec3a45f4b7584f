"""EVM addresses and the identifiers derived from them."""

import re
from functools import lru_cache

from eth_hash.auto import keccak

_ADDRESS = re.compile(r"0[xX][0-9a-fA-F]{40}")


def checksum_address(text: str) -> str:
    """The EIP-55 spelling of an address given in any letter case."""
    if not _ADDRESS.fullmatch(text):
        # The text is left out: a private key pasted in the wrong place ends up here.
        raise ValueError("not an EVM address: expected 0x and 40 hexadecimal digits")
    return _with_checksum(text[2:].lower())


@lru_cache(maxsize=256)  # one payment checks the same few addresses several times
def _with_checksum(digits: str) -> str:
    marks = keccak(digits.encode()).hex()
    return "0x" + "".join(d.upper() if mark >= "8" else d for d, mark in zip(digits, marks, strict=False))


def did_pkh(address: str, chain_id: int = 1) -> str:
    """The `did:pkh` identifier of an account."""
    return f"did:pkh:eip155:{chain_id}:{checksum_address(address)}"
