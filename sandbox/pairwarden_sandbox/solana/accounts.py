"""The play chain's accounts. A wallet starts with 100 of each dollar token and 0.1 SOL."""

import base64
from functools import cache, lru_cache

from solders.account import Account
from solders.pubkey import Pubkey
from solders.system_program import ID as SYSTEM_PROGRAM
from solders.token import ID as TOKEN_PROGRAM
from solders.token.associated import get_associated_token_address
from solders.token.state import Mint, TokenAccount, TokenAccountState

from pairwarden_sandbox.chain import DECIMALS
from pairwarden_sandbox.solana import svm
from pairwarden_sandbox.solana.names import CLUSTERS
from pairwarden_sandbox.store import Store

MINTS = tuple(Pubkey.from_string(mint) for cluster in CLUSTERS.values() for mint in cluster.mints.values())

_FIRST_UNITS = 100 * 10**DECIMALS
_FIRST_LAMPORTS = 10**8
_TOKEN_ACCOUNT_BYTES = 165


@lru_cache(maxsize=1024)
def token_address(wallet: Pubkey, mint: Pubkey) -> Pubkey:
    return get_associated_token_address(wallet, mint)


def token_account(wallet: Pubkey, mint: Pubkey, units: int, *, frozen: bool = False) -> Account:
    state = TokenAccountState.Frozen if frozen else TokenAccountState.Initialized
    return _rent_exempt(bytes(TokenAccount(mint, wallet, units, None, state, None, 0)))


class Accounts:
    def __init__(self, store: Store) -> None:
        self._store = store

    def get(self, address: Pubkey) -> Account | None:
        if address in MINTS:
            return _mint()
        if (stored := self._store.get("solana/accounts", str(address))) is None:
            return None
        return Account(stored["lamports"], base64.b64decode(stored["data"]), Pubkey.from_string(stored["owner"]))

    def put(self, address: Pubkey, account: Account) -> None:
        if not account.lamports:
            return self._store.delete("solana/accounts", str(address))
        data = base64.b64encode(account.data).decode()
        stored = {"lamports": account.lamports, "data": data, "owner": str(account.owner)}
        return self._store.put("solana/accounts", str(address), stored)

    def tokens(self, address: Pubkey) -> TokenAccount | None:
        account = self.get(address)
        if account is None or account.owner != TOKEN_PROGRAM or len(account.data) != _TOKEN_ACCOUNT_BYTES:
            return None
        return TokenAccount.from_bytes(account.data)

    def open_wallet(self, wallet: Pubkey) -> None:
        """Gives a wallet its play money, the first time that it is seen."""
        with self._store.transaction():
            if self._store.add("solana/wallets", str(wallet), {}) and self.get(wallet) is None:
                self.put(wallet, Account(_FIRST_LAMPORTS, b"", SYSTEM_PROGRAM))
                for mint in MINTS:
                    if self.get(token_address(wallet, mint)) is None:
                        self.put(token_address(wallet, mint), token_account(wallet, mint, _FIRST_UNITS))

    def open_wallets_among(self, addresses: list[Pubkey]) -> None:
        """A token account does not tell whose it is, so a wallet is known by being named along with one."""
        for address in addresses:
            if any(token_address(address, mint) in addresses for mint in MINTS):
                self.open_wallet(address)


@cache
def _mint() -> Account:
    return _rent_exempt(bytes(Mint(None, 2**62, DECIMALS, is_initialized=True)))


def _rent_exempt(data: bytes) -> Account:
    return Account(svm.rent_exemption(len(data)), data, TOKEN_PROGRAM)
