"""Slots, block heights and blockhashes, which all follow from the sandbox's clock."""

import hashlib

from solders.hash import Hash

SLOT_SECONDS = 0.2
SLOTS_TO_FINALITY = 32
BLOCKHASH_LIFETIME = 150  # blocks

_SLOTS_PER_SKIP = 16  # one slot in 16 has no block, so that a height is never its slot


def slot_at(time: float) -> int:
    return int(time / SLOT_SECONDS)


def height_at(slot: int) -> int:
    return slot - slot // _SLOTS_PER_SKIP


def time_of(height: int) -> float:
    return height * _SLOTS_PER_SKIP / (_SLOTS_PER_SKIP - 1) * SLOT_SECONDS


def blockhash(height: int) -> Hash:
    """It holds its height, so that no list of recent ones is needed."""
    number = height.to_bytes(8)
    return Hash(hashlib.sha256(number).digest()[:24] + number)


def last_valid_height(given: Hash) -> int:
    """Zero for a hash that is not one of this chain's."""
    height = int.from_bytes(bytes(given)[24:])
    return height + BLOCKHASH_LIFETIME if blockhash(height) == given else 0
