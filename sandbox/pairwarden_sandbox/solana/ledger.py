"""The play chain itself: which transactions land, what they change, and their history."""

import base64

from solders.account import Account
from solders.pubkey import Pubkey
from solders.signature import Signature
from solders.transaction import VersionedTransaction

from pairwarden_sandbox.chain import DECIMALS, from_units
from pairwarden_sandbox.solana import blocks, instructions, svm
from pairwarden_sandbox.solana.accounts import Accounts, token_account, token_address
from pairwarden_sandbox.solana.network import Network
from pairwarden_sandbox.store import Json


def message_id(transaction: VersionedTransaction) -> str:
    """What makes two transactions the same to the chain, whoever has signed them so far."""
    return str(transaction.message.hash())


class Ledger:
    def __init__(self, solana: Network) -> None:
        self._solana = solana
        self._store = solana.store
        self.accounts = Accounts(solana.store)

    def slot(self, seconds_ago: float = 0) -> int:
        return blocks.slot_at(self._solana.clock.chain_time() - seconds_ago)

    def simulate(self, transaction: VersionedTransaction) -> svm.Run:
        return self._refusal(transaction) or svm.run(transaction, self.accounts.get)

    def submit(self, transaction: VersionedTransaction, resource: str | None = None) -> Json | None:
        """Its record, with `err`, if it landed."""
        with self._store.transaction():
            if self._refusal(transaction):
                return None
            knobs = self._solana.knobs
            if knobs.drop_next:
                self._solana.tune(drop_next=knobs.drop_next - 1)
                return None
            if knobs.fail_next:
                self._solana.tune(fail_next=knobs.fail_next - 1)
            run = svm.run(transaction, self._emptied if knobs.fail_next else self.accounts.get)
            if not run.changed:
                return None
            before = self._balances(transaction.message.account_keys)
            for address, account in run.changed.items():
                self.accounts.put(address, account)
            return self._record(transaction, run, before, resource)

    def history(self, address: str) -> list[Json]:
        """Newest first: `id, slot, err, memo`."""
        return self._store.all("solana/history", group=address)[::-1]

    def move(self, payer: str, payee: str, mint: str, units: int, *, kind: str, resource: str | None = None) -> str:
        """A transfer by someone whose key we lack. It is shown as a transaction that has no bytes."""
        transaction_id = str(Signature(self._solana.random.randbytes(64)))
        with self._store.transaction():
            held = {wallet: self.units(wallet, mint) for wallet in (payer, payee)}
            if held[payer] < units or payer == payee:
                raise ValueError("the payer lacks the tokens, or is the payee")
            accounts = [token_address(Pubkey.from_string(wallet), Pubkey.from_string(mint)) for wallet in held]
            before = self._balances(accounts)
            self.set_units(payer, mint, held[payer] - units)
            self.set_units(payee, mint, held[payee] + units)
            moved = {"payer": payer, "payee": payee, "mint": mint, "units": units}
            record = {"id": transaction_id, "slot": self.slot(), "err": None, "raw": "", "logs": []}
            record |= {"version": self._solana.knobs.others_version}
            record |= {"transfers": [moved], "before": before, "after": self._balances(accounts)}
            self._store.put("solana/transactions", transaction_id, record)
            self._book(transaction_id, moved, kind, resource, None)
        return transaction_id

    def units(self, wallet: str, mint: str) -> int:
        self.accounts.open_wallet(owner := Pubkey.from_string(wallet))
        held = self.accounts.tokens(token_address(owner, Pubkey.from_string(mint)))
        return held.amount if held else 0

    def set_units(self, wallet: str, mint: str, units: int | None, *, frozen: bool = False) -> None:
        """None closes the token account."""
        owner, token = Pubkey.from_string(wallet), Pubkey.from_string(mint)
        self.accounts.open_wallet(owner)
        account = svm.NO_ACCOUNT if units is None else token_account(owner, token, units, frozen=frozen)
        self.accounts.put(token_address(owner, token), account)

    def lamports(self, wallet: str) -> int:
        self.accounts.open_wallet(owner := Pubkey.from_string(wallet))
        return (self.accounts.get(owner) or svm.NO_ACCOUNT).lamports

    def set_lamports(self, wallet: str, lamports: int) -> None:
        self.accounts.open_wallet(owner := Pubkey.from_string(wallet))
        self.accounts.put(owner, Account(lamports, b"", svm.NO_ACCOUNT.owner))

    def _refusal(self, transaction: VersionedTransaction) -> svm.Run | None:
        last_height = blocks.last_valid_height(transaction.message.recent_blockhash)
        if not 0 <= last_height - blocks.height_at(self.slot()) <= blocks.BLOCKHASH_LIFETIME:
            return svm.Run("BlockhashNotFound", [], 0, {})
        if self._store.get("solana/messages", message_id(transaction)) is not None:
            return svm.Run("AlreadyProcessed", [], 0, {})
        self.accounts.open_wallets_among(transaction.message.account_keys)
        return None

    def _emptied(self, address: Pubkey) -> Account | None:
        """As if the tokens had left just before this transaction, and come back just after it."""
        held = self.accounts.tokens(address)
        return token_account(held.owner, held.mint, 0) if held else self.accounts.get(address)

    def _balances(self, addresses: list[Pubkey]) -> list[Json]:
        return [
            {"accountIndex": index, "mint": str(held.mint), "owner": str(held.owner)}
            | {"uiTokenAmount": {"amount": str(held.amount), "decimals": DECIMALS}}
            for index, address in enumerate(addresses)
            if (held := self.accounts.tokens(address))
        ]

    def _record(
        self, transaction: VersionedTransaction, run: svm.Run, before: list[Json], resource: str | None
    ) -> Json:
        transaction_id, message = str(transaction.signatures[0]), message_id(transaction)
        memo = "; ".join(f"[{len(memo)}] {memo.decode(errors='replace')}" for memo in instructions.memos(transaction))
        row = {"id": transaction_id, "slot": self.slot(), "err": run.err, "memo": memo or None}
        moves = [
            {"payer": str(each.authority), "payee": str(theirs.owner), "mint": str(each.mint), "units": each.units}
            for each in instructions.transfers(transaction)
            if run.err is None and (theirs := self.accounts.tokens(each.destination))
        ]
        record = {**row, "raw": base64.b64encode(bytes(transaction)).decode(), "logs": run.logs, "transfers": moves}
        record |= {"before": before, "after": self._balances(transaction.message.account_keys)}
        self._store.put("solana/transactions", transaction_id, record)
        self._store.put("solana/messages", message, {})
        for address in map(str, transaction.message.account_keys):
            self._store.put("solana/history", f"{address}/{transaction_id}", row, group=address)
        for moved in moves:
            self._book(transaction_id, moved, "x402" if transaction.signatures[1:] else "transfer", resource, message)
        # A transaction that has failed can no longer be cashed.
        ending = {"settled": True} if moves else {"valid_before": self._solana.clock.chain_time()}
        self._solana.books.amend("authorizations", message, **ending)
        return record

    def _book(self, transaction_id: str, moved: Json, kind: str, resource: str | None, nonce: str | None) -> None:
        about = {"kind": kind, "amount": from_units(moved["units"]), "resource": resource, "nonce": nonce}
        self._solana.books.record("payments", transaction_id, {**moved, **about, "hash": transaction_id})
