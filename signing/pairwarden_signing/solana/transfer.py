"""A token transfer on Solana. Holding one means that its fields were checked.

The message is always built here, from these fields. Nothing signs a message that a seller supplies.
"""

import re
from dataclasses import dataclass, field
from functools import lru_cache

from solders.compute_budget import set_compute_unit_limit, set_compute_unit_price
from solders.hash import Hash
from solders.instruction import AccountMeta, Instruction
from solders.message import MessageV0
from solders.pubkey import Pubkey
from solders.system_program import ID as SYSTEM_PROGRAM
from solders.token import ID as TOKEN_PROGRAM
from solders.token.associated import get_associated_token_address

from pairwarden_signing.errors import InvalidMessage

MAX_MEMO_BYTES = 256

_ASSOCIATED_TOKEN_PROGRAM = Pubkey.from_string("ATokenGPvbdGVxr1b2hvZbsiqW5xWH25efTNsLJA8knL")
_MEMO_PROGRAM = Pubkey.from_string("MemoSq4gqABAXKb96qnH8TysNcWxMyWCqXgDLGmfcHr")
_CREATE_IF_MISSING = b"\x01"
_TRANSFER_CHECKED = b"\x0c"
_BASE58 = re.compile(r"[1-9A-HJ-NP-Za-km-z]{32,44}")


def is_address(text: object) -> bool:
    """Whether this is 32 bytes in base58, as addresses and blockhashes are."""
    if not isinstance(text, str) or not _BASE58.fullmatch(text):
        return False
    try:
        Pubkey.from_string(text)
    except ValueError:
        return False
    return True


@lru_cache(maxsize=256)
def token_account(wallet: str, mint: str) -> str:
    """The associated token account, where a wallet keeps its tokens of this mint."""
    return str(get_associated_token_address(Pubkey.from_string(wallet), Pubkey.from_string(mint)))


@dataclass(frozen=True)
class SignedSolanaTransfer:
    """`signature` is the transaction's id only when the signer also pays the fee."""

    raw: bytes = field(repr=False)
    signature: str = field(repr=False)


@dataclass(frozen=True)
class SolanaTransfer:
    """With a `fee_payer`, as in x402, the transaction is complete only once that key has signed it too."""

    mint: str
    decimals: int
    payee: str
    base_units: int
    memo: str
    blockhash: str
    compute_units: int
    micro_lamports_per_unit: int
    fee_payer: str | None = None
    opens_payee_account: bool = False

    def __post_init__(self) -> None:
        for name in ("mint", "payee", "blockhash", *(() if self.fee_payer is None else ("fee_payer",))):
            if not is_address(getattr(self, name)):
                raise InvalidMessage(f"{name} must be 32 bytes in base58")
        for name, lowest, bits in (
            ("base_units", 1, 64),
            ("decimals", 0, 8),
            ("compute_units", 1, 32),
            ("micro_lamports_per_unit", 0, 64),
        ):
            if type(value := getattr(self, name)) is not int or not lowest <= value < 2**bits:
                raise InvalidMessage(f"{name} must be a whole number from {lowest} to 2^{bits}-1")
        try:
            memo_bytes = len(self.memo.encode())
        except UnicodeEncodeError:
            memo_bytes = 0
        if not 0 < memo_bytes <= MAX_MEMO_BYTES:
            raise InvalidMessage(f"memo must be 1 to {MAX_MEMO_BYTES} bytes of UTF-8")
        if self.opens_payee_account and self.fee_payer is not None:
            raise InvalidMessage("only a transfer whose fee we pay may open an account")

    def message(self, payer: str) -> MessageV0:
        if self.payee == payer:
            raise InvalidMessage("the payee is the paying wallet itself")
        if self.fee_payer == payer:
            # Our signature alone would complete the transaction, and the fee would be ours.
            raise InvalidMessage("the fee payer is the paying wallet itself")
        owner, mint, payee = map(Pubkey.from_string, (payer, self.mint, self.payee))
        source, destination = (Pubkey.from_string(token_account(each, self.mint)) for each in (payer, self.payee))
        instructions = [
            set_compute_unit_limit(self.compute_units),
            set_compute_unit_price(self.micro_lamports_per_unit),
        ]
        if self.opens_payee_account:
            named = map(_read_only, (payee, mint, SYSTEM_PROGRAM, TOKEN_PROGRAM))
            accounts = [AccountMeta(owner, is_signer=True, is_writable=True), _writable(destination), *named]
            instructions.append(Instruction(_ASSOCIATED_TOKEN_PROGRAM, _CREATE_IF_MISSING, accounts))
        authority = AccountMeta(owner, is_signer=True, is_writable=False)
        instructions += [
            Instruction(
                TOKEN_PROGRAM,
                _TRANSFER_CHECKED + self.base_units.to_bytes(8, "little") + bytes([self.decimals]),
                [_writable(source), _read_only(mint), _writable(destination), authority],
            ),
            Instruction(_MEMO_PROGRAM, self.memo.encode(), []),
        ]
        fee_payer = Pubkey.from_string(self.fee_payer or payer)
        return MessageV0.try_compile(fee_payer, instructions, [], Hash.from_string(self.blockhash))


def _writable(address: Pubkey) -> AccountMeta:
    return AccountMeta(address, is_signer=False, is_writable=True)


def _read_only(address: Pubkey) -> AccountMeta:
    return AccountMeta(address, is_signer=False, is_writable=False)
