"""A play chain that calls itself Base Sepolia and has one token, USDC."""

from decimal import Decimal

from eth_utils.address import to_checksum_address

from pairwarden_sandbox.books import Books
from pairwarden_sandbox.clock import Clock
from pairwarden_sandbox.store import Json, Store

CHAIN_ID = 84532
NETWORK = f"eip155:{CHAIN_ID}"
NETWORK_V1 = "base-sepolia"
USDC = "0x036CbD53842c5426634e7929541eC2318f3dCF7e"
USDC_DOMAIN = {"name": "USDC", "version": "2"}
DECIMALS = 6
TRANSFER_TOPIC = "0xddf252ad1be2c89b69c2b068fc378daa952ba7f163c4a11628f55a4df523b3ef"
AUTHORIZATION_TOPIC = "0x98de503528ee59b575ef0c0a2576a82497bfc029a5685b209e9ec333479b10a5"
BASE_FEE = 5_000_000
PRIORITY_FEE = 1_000_000
TRANSFER_GAS = 52_000
BLOCK_SECONDS = 2

_NEW_ACCOUNT = {"units": 100 * 10**DECIMALS, "wei": 10**17, "nonce": 0}


def to_units(amount: str | Decimal, decimals: int = DECIMALS) -> int:
    return int(Decimal(amount).scaleb(decimals))


def from_units(units: int, decimals: int = DECIMALS) -> str:
    return f"{Decimal(units).scaleb(-decimals).normalize():f}"


def word(value: int) -> str:
    """A number as one 32-byte word of the contract ABI."""
    return f"0x{value:064x}"


class Chain:
    """Balances and receipts. Every address starts with 100 USDC and 0.1 ETH."""

    def __init__(self, store: Store, clock: Clock, books: Books) -> None:
        self._store = store
        self._clock = clock
        self._books = books

    def account(self, address: str) -> Json:
        """`units` of USDC, `wei` for gas, and the `nonce` of its next transaction."""
        return self._store.get("chain/accounts", address.lower()) or dict(_NEW_ACCOUNT)

    def update_account(self, address: str, **fields: int) -> None:
        with self._store.transaction():
            self._store.put("chain/accounts", address.lower(), {**self.account(address), **fields})

    def is_contract(self, address: str) -> bool:
        return self._store.get("chain/contracts", address.lower()) is not None

    def make_contract(self, address: str) -> None:
        self._store.put("chain/contracts", address.lower(), {})

    def seconds(self, ago: float = 0) -> int:
        return int(self._clock.chain_time() - ago)

    def block_number(self, seconds_ago: float = 0) -> int:
        return self.seconds(seconds_ago) // BLOCK_SECONDS

    def receipt(self, tx_hash: str) -> Json | None:
        return self._store.get("chain/receipts", tx_hash.lower())

    def authorization(self, payer: str, nonce: str) -> Json | None:
        """The `block` and `hash` in which it was used."""
        return self._store.get("chain/authorizations", f"{payer}/{nonce}".lower())

    def use_authorization(self, payer: str, nonce: str, tx_hash: str) -> None:
        used = {"block": self.block_number(), "hash": tx_hash}
        self._store.put("chain/authorizations", f"{payer}/{nonce}".lower(), used)

    def transfer(
        self,
        payer: str,
        payee: str,
        units: int,
        *,
        tx_hash: str,
        kind: str,
        resource: str | None = None,
        nonce: str | int | None = None,
    ) -> bool:
        """Move USDC and book it. With too little, nothing moves and the receipt says reverted."""
        with self._store.transaction():
            balance = self.account(payer)["units"]
            funded: bool = balance >= units
            self.write_receipt(tx_hash, payer, payee, units, succeeded=funded)
            if funded:
                self.update_account(payer, units=balance - units)
                self.update_account(payee, units=self.account(payee)["units"] + units)
                entry = {
                    "kind": kind,
                    "payer": to_checksum_address(payer),
                    "payee": to_checksum_address(payee),
                    "amount": from_units(units),
                    "units": units,
                    "resource": resource,
                    "nonce": nonce,
                    "hash": tx_hash,
                }
                self._books.record("payments", tx_hash, entry)
        return funded

    def undo(self, tx_hash: str, payer: str, payee: str | None, units: int) -> None:
        self._store.delete("chain/receipts", tx_hash)
        if payee and units:
            self.update_account(payee, units=self.account(payee)["units"] - units)
            self.update_account(payer, units=self.account(payer)["units"] + units)
            self._books.erase("payments", tx_hash)

    def write_receipt(self, tx_hash: str, payer: str, payee: str | None, units: int, *, succeeded: bool) -> None:
        block = self.block_number()
        place = {
            "transactionHash": tx_hash,
            "transactionIndex": "0x0",
            "blockNumber": hex(block),
            "blockHash": word(block),
        }
        log = {
            **place,
            "address": USDC.lower(),
            "topics": [TRANSFER_TOPIC, word(int(payer, 16)), word(int(payee or payer, 16))],
            "data": word(units),
            "logIndex": "0x0",
            "removed": False,
        }
        receipt = {
            **place,
            "from": payer.lower(),
            "to": (USDC if payee else payer).lower(),
            "status": hex(succeeded),
            "gasUsed": hex(TRANSFER_GAS),
            "cumulativeGasUsed": hex(TRANSFER_GAS),
            "effectiveGasPrice": hex(BASE_FEE + PRIORITY_FEE),
            "contractAddress": None,
            "logs": [log] if succeeded and payee else [],
        }
        self._store.put("chain/receipts", tx_hash, receipt)
