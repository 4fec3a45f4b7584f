"""What has left the wallet, or still can. The judge is the chain: any node may have kept the bytes that it saw."""

import json
from collections import Counter, defaultdict
from contextlib import suppress
from decimal import Decimal

import httpx

from pairwarden_sandbox.evm.decoding import decode_transaction
from pairwarden_sandbox.market.service import play_address
from tests.simulation.outsiders import is_second_computers

SAVINGS = "0x2c7536E3605D9C16a7a3D7b1898e529396a65c23"
SOLANA_SAVINGS = "9WzDXwBbmkg8ZTbNMqUxvQRAyrZzDsGYdLVL9zYtAWWM"
ESCROW = play_address("escrow")

WITHDRAWN_TWICE = "no withdrawal is sent twice"
BOOKS_DIFFER = "what left the wallet equals the books"

_LEDGER = """
    SELECT ledger.state, ledger.units, purchases.intent FROM ledger JOIN purchases ON purchases.id = purchase_id
    WHERE scope LIKE 'agent:%' AND ledger.state != 'refunded'
"""


class Wallet:
    def __init__(self, world):
        self._world, self._control = world, world.control
        self._seen = {}  # every signed transaction that reached a node, by its bytes
        self._ever_paid = {}

    def see_request(self, request):
        if b"eth_sendRawTransaction" in request.content:
            raw = json.loads(request.content)["params"][0]
            if raw not in self._seen:
                self._seen[raw] = decode_transaction(bytes.fromhex(raw[2:]))

    def paid(self):
        """For purchases, from our wallets."""
        ours = {address.lower() for address in (*self._world.wallets, *self._world.solana.wallets)}
        paid = [
            entry
            for entry in self._control.payments()
            if entry["kind"] in ("x402", "transfer") and entry["payer"].lower() in ours and not _is_withdrawal(entry)
        ]
        self._ever_paid |= {(entry["payer"], entry["nonce"]): entry for entry in paid}
        return paid

    def authorizations(self):
        return [entry for entry in self._control.authorizations() if not is_second_computers(entry)]

    def ever_paid(self):
        """With what a reorganisation has undone since."""
        self.paid()
        return list(self._ever_paid.values())

    def mineable(self):
        """Purchases' transfers that are not mined, and whose nonce no final block has used."""
        if not self._seen:
            return []
        mined = {(sent["from"], sent["nonce"]): sent for sent in self._control.transactions() if "block" in sent}
        by_nonce = defaultdict(list)
        for sent in self._seen.values():
            taken = mined.get(place := (sent["from"], sent["nonce"]))
            is_open = taken is None or not (taken["final"] or taken["units"])
            if is_open and sent["units"] and not _is_withdrawal(sent):
                by_nonce[place].append(sent | {"kind": "transfer", "amount": Decimal(sent["units"]).scaleb(-6)})
        return [max(rivals, key=lambda sent: sent["units"]) for rivals in by_nonce.values()]

    async def mine_all_that_was_seen(self):
        async with httpx.AsyncClient(transport=httpx.ASGITransport(self._world.sandbox.app)) as client:
            for raw in self._seen:
                with suppress(ConnectionError):
                    call = {"jsonrpc": "2.0", "id": 1, "method": "eth_sendRawTransaction", "params": [raw]}
                    await client.post("http://127.0.0.1/rpc", json=call)

    def withdrawn(self):
        """How often each amount has arrived. Every withdrawal that the owner wants has an amount of its own."""
        return Counter(Decimal(entry["amount"]) for entry in self._control.payments() if _is_withdrawal(entry))

    def check_books(self, withdrawals):
        """Once all is calm and final. Without a node, only what is presumed may differ."""
        world, require = self._world, self._world.auditor.require
        arrived = self.withdrawn()
        require(max(arrived.values(), default=0) <= 1, WITHDRAWN_TWICE, arrived)
        booked = Counter(each.amount for each in withdrawals if each.state == "done")
        require(booked == arrived, BOOKS_DIFFER, f"withdrawn: {arrived}; in the books: {booked}")

        books = defaultdict(Decimal)
        for state, units, intent in world.stage.database.execute(_LEDGER).fetchall():
            if json.loads(intent)["operation"] != "translator/translate":  # credits are on no chain
                books[state if state in ("held", "presumed") else "spent"] += Decimal(units).scaleb(-9)
        left = sum(Decimal(entry["amount"]) for entry in (*self.paid(), *world.owner.paid_by_hand))
        within = books["spent"] <= left <= books["spent"] + books["presumed"]
        require(within, BOOKS_DIFFER, f"{left} has left; the books have {dict(books)}")


def _is_withdrawal(entry):
    return str(entry["payee"]).lower() in (SAVINGS.lower(), SOLANA_SAVINGS.lower())
