"""The two messages that move tokens. Holding one means that its fields were checked.

Both layouts are fixed, so they are encoded here directly: importing eth-account's general encoders
costs more time and memory than the rest of a purchase. The tests compare the bytes with theirs.
"""

from dataclasses import dataclass, field
from typing import Any

from eth_hash.auto import keccak

from pairwarden_signing.addresses import checksum_address
from pairwarden_signing.errors import InvalidMessage

_AUTHORIZATION = "TransferWithAuthorization"
_EIP712_TYPES = {
    "EIP712Domain": {
        "name": "string",
        "version": "string",
        "chainId": "uint256",
        "verifyingContract": "address",
    },
    _AUTHORIZATION: {
        "from": "address",
        "to": "address",
        "value": "uint256",
        "validAfter": "uint256",
        "validBefore": "uint256",
        "nonce": "bytes32",
    },
}
_ERC20_TRANSFER = keccak(b"transfer(address,uint256)")[:4]
_EIP1559_TYPE = b"\x02"


@dataclass(frozen=True)
class TransferAuthorization:
    """An EIP-3009 permission for anyone to move `value` base units to `payee`, once, within a window."""

    chain_id: int
    token: str
    domain_name: str
    domain_version: str
    payee: str
    value: int
    valid_after: int
    valid_before: int
    nonce: bytes

    def __post_init__(self) -> None:
        _check_addresses(token=self.token, payee=self.payee)
        _check_integers(1, chain_id=self.chain_id)
        _check_integers(0, value=self.value, valid_after=self.valid_after, valid_before=self.valid_before)
        if self.valid_before <= self.valid_after:
            raise InvalidMessage("valid_before must be later than valid_after")
        if len(self.nonce) != 32:
            raise InvalidMessage("nonce must be 32 bytes")
        for name, text in (("domain_name", self.domain_name), ("domain_version", self.domain_version)):
            if not text.isprintable():
                raise InvalidMessage(f"{name} must be printable text")

    def typed_data(self, payer: str) -> dict[str, Any]:
        """The EIP-712 document, with numbers as decimal strings. Its `message` is x402's `authorization`."""
        return {
            "types": {
                struct: [{"name": name, "type": kind} for name, kind in members.items()]
                for struct, members in _EIP712_TYPES.items()
            },
            "primaryType": _AUTHORIZATION,
            "domain": {
                "name": self.domain_name,
                "version": self.domain_version,
                "chainId": self.chain_id,
                "verifyingContract": self.token,
            },
            "message": {
                "from": payer,
                "to": self.payee,
                "value": str(self.value),
                "validAfter": str(self.valid_after),
                "validBefore": str(self.valid_before),
                "nonce": "0x" + self.nonce.hex(),
            },
        }

    def digest(self, payer: str) -> bytes:
        document = self.typed_data(payer)
        domain = _hash_struct("EIP712Domain", document["domain"])
        return keccak(b"\x19\x01" + domain + _hash_struct(_AUTHORIZATION, document["message"]))


@dataclass(frozen=True)
class SignedTransaction:
    """A transaction ready to broadcast. Whoever sees `raw` can send it, so that prints masked."""

    raw: str = field(repr=False)
    hash: str

    def __repr__(self) -> str:
        return f"SignedTransaction(raw=***, hash={self.hash!r})"


class Transaction:
    """One that sends none of the chain's coin. With no priority fee it is a legacy one, priced at `max_fee_per_gas`."""

    chain_id: int
    nonce: int
    gas: int
    max_fee_per_gas: int
    max_priority_fee_per_gas: int | None

    def __post_init__(self) -> None:
        _check_integers(1, chain_id=self.chain_id, gas=self.gas)
        _check_integers(0, nonce=self.nonce, max_fee_per_gas=self.max_fee_per_gas)
        if self.max_priority_fee_per_gas is not None:
            _check_integers(0, max_priority_fee_per_gas=self.max_priority_fee_per_gas)
            if self.max_priority_fee_per_gas > self.max_fee_per_gas:
                raise InvalidMessage("max_priority_fee_per_gas must not exceed max_fee_per_gas")

    def unsigned(self) -> bytes:
        """The bytes whose hash is signed."""
        legacy = self.max_priority_fee_per_gas is None
        return self._encode([self.chain_id, 0, 0] if legacy else [])

    def with_signature(self, r: int, s: int, y_parity: int) -> SignedTransaction:
        legacy = self.max_priority_fee_per_gas is None
        v = y_parity + 35 + 2 * self.chain_id if legacy else y_parity  # EIP-155 folds the chain into v
        raw = self._encode([v, r, s])
        return SignedTransaction(raw="0x" + raw.hex(), hash="0x" + keccak(raw).hex())

    def _target_and_data(self) -> tuple[str, bytes]:
        raise NotImplementedError

    def _encode(self, trailer: list[int]) -> bytes:
        import rlp  # slow to import, and most owners never make a transfer

        target, data = self._target_and_data()
        call = [self.max_fee_per_gas, self.gas, bytes.fromhex(target[2:]), 0, data]
        if self.max_priority_fee_per_gas is None:
            return bytes(rlp.encode([self.nonce, *call, *trailer]))
        fields = [self.chain_id, self.nonce, self.max_priority_fee_per_gas, *call, [], *trailer]
        return _EIP1559_TYPE + bytes(rlp.encode(fields))


@dataclass(frozen=True)
class TokenTransfer(Transaction):
    """An ERC-20 `transfer`."""

    chain_id: int
    token: str
    payee: str
    value: int
    nonce: int
    gas: int
    max_fee_per_gas: int
    max_priority_fee_per_gas: int | None

    def __post_init__(self) -> None:
        _check_addresses(token=self.token, payee=self.payee)
        _check_integers(0, value=self.value)
        super().__post_init__()

    def _target_and_data(self) -> tuple[str, bytes]:
        return self.token, _ERC20_TRANSFER + _word("address", self.payee) + _word("uint256", self.value)


@dataclass(frozen=True)
class Cancellation(Transaction):
    """Nothing, sent by a wallet to itself, to use up the nonce of a transaction that waits."""

    chain_id: int
    wallet: str
    nonce: int
    gas: int
    max_fee_per_gas: int
    max_priority_fee_per_gas: int | None

    def __post_init__(self) -> None:
        _check_addresses(wallet=self.wallet)
        super().__post_init__()

    def _target_and_data(self) -> tuple[str, bytes]:
        return self.wallet, b""


def _hash_struct(struct: str, values: dict[str, Any]) -> bytes:
    members = _EIP712_TYPES[struct].items()
    signature = f"{struct}({','.join(f'{kind} {name}' for name, kind in members)})"
    return keccak(keccak(signature.encode()) + b"".join(_word(kind, values[name]) for name, kind in members))


def _word(kind: str, value: str | int) -> bytes:
    if kind == "string":
        return keccak(str(value).encode())
    return int(str(value), 10 if kind == "uint256" else 16).to_bytes(32)


def _check_addresses(**addresses: str) -> None:
    for name, address in addresses.items():
        try:
            checksum_address(address)
        except ValueError as error:
            raise InvalidMessage(f"{name} is {error}") from None


def _check_integers(least: int, **numbers: int) -> None:
    for name, number in numbers.items():
        if type(number) is not int or not least <= number < 2**256:
            raise InvalidMessage(f"{name} must be a whole number from {least} to 2^256 - 1")
