"""Reading signed transactions and contract calls."""

import rlp
from eth_account import Account
from eth_keys.exceptions import BadSignature
from eth_utils.crypto import keccak
from eth_utils.exceptions import ValidationError

from pairwarden_sandbox.chain import BASE_FEE, CHAIN_ID, TRANSFER_GAS, USDC
from pairwarden_sandbox.rpc_error import RpcError
from pairwarden_sandbox.store import Json

TRANSFER = "a9059cbb"
PLAIN_GAS = 21_000

# The leading fields of a signed transaction, by its first byte; a legacy one has no such byte.
_LAYOUTS = {
    1: ("chain", "nonce", "max_fee", "gas", "to", "value", "data"),
    2: ("chain", "nonce", "tip", "max_fee", "gas", "to", "value", "data"),
}
_LEGACY_LAYOUT = ("nonce", "max_fee", "gas", "to", "value", "data", "v")


def decode_transaction(raw: bytes) -> Json:
    """A USDC transfer, or nothing sent to the sender itself, which has no `payee`."""
    typed = raw[0] in _LAYOUTS
    try:
        sender = Account.recover_transaction(raw)
        values = rlp.decode(raw[1:] if typed else raw)
    except (rlp.RLPException, BadSignature, ValidationError, ValueError, TypeError) as error:
        raise RpcError("invalid transaction: cannot decode it or recover its sender") from error
    fields = dict(zip(_LAYOUTS[raw[0]] if typed else _LEGACY_LAYOUT, values, strict=False))
    number = {name: int.from_bytes(value) for name, value in fields.items()}
    if (number["chain"] if typed else (number["v"] - 35) // 2) != CHAIN_ID:
        raise RpcError("invalid chain id for signer")
    selector, arguments = split_call({"data": fields["data"].hex()})
    is_empty = number["to"] == int(sender, 16) and not fields["data"]
    is_transfer = number["to"] == int(USDC, 16) and selector == TRANSFER and len(arguments) == 2
    if number["value"] or not (is_empty or is_transfer):
        raise RpcError("the play chain runs only USDC transfers")
    if number["gas"] < (PLAIN_GAS if is_empty else TRANSFER_GAS):
        raise RpcError("intrinsic gas too low")
    if number["max_fee"] < BASE_FEE:
        raise RpcError("max fee per gas less than block base fee")
    return {
        "hash": "0x" + keccak(raw).hex(),
        "from": sender,
        "nonce": number["nonce"],
        "payee": None if is_empty else address(arguments[0]),
        "units": 0 if is_empty else arguments[1],
        "most_wei": number["gas"] * number["max_fee"],
        "max_fee": number["max_fee"],
        "tip": number.get("tip", number["max_fee"]),
    }


def split_call(call: Json) -> tuple[str, list[int]]:
    data = (call.get("data") or call.get("input") or "").removeprefix("0x").lower()
    return data[:8], [int(data[start : start + 64], 16) for start in range(8, len(data), 64)]


def address(value: int) -> str:
    return f"0x{value:040x}"
