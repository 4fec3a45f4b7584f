"""The seller's and facilitator's side of x402 `exact` on Solana, versions 1 and 2."""

import base64
from dataclasses import dataclass

from pydantic_core import from_json
from solders.compute_budget import ID as COMPUTE_BUDGET_PROGRAM
from solders.keypair import Keypair
from solders.message import to_bytes_versioned
from solders.pubkey import Pubkey
from solders.transaction import VersionedTransaction

from pairwarden_sandbox.chain import from_units
from pairwarden_sandbox.solana import blocks, instructions
from pairwarden_sandbox.solana.accounts import token_address
from pairwarden_sandbox.solana.ledger import Ledger, message_id
from pairwarden_sandbox.solana.names import FEE_PAYER_SEED, PAYEE
from pairwarden_sandbox.solana.network import Network, SettlementFailed
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.x402 import PaymentRefused

_FEE_PAYER = Keypair.from_seed(FEE_PAYER_SEED)
_SET_LIMIT, _SET_PRICE = b"\x02", b"\x03"
_MAX_MICRO_LAMPORTS = 5_000_000


@dataclass(frozen=True)
class Payment:
    envelope: Json
    transaction: VersionedTransaction
    transfer: instructions.Transfer

    @classmethod
    def read(cls, header: str) -> "Payment":
        try:
            envelope = from_json(base64.b64decode(header, validate=True))
            transaction = instructions.parse(base64.b64decode(envelope["payload"]["transaction"], validate=True))
            (transfer,) = instructions.transfers(transaction)
        except (ValueError, LookupError, TypeError, RecursionError):
            raise PaymentRefused("invalid_exact_svm_payload_transaction_could_not_be_decoded") from None
        return cls(envelope, transaction, transfer)

    @property
    def id(self) -> str:
        return message_id(self.transaction)

    @property
    def payer(self) -> str:
        return str(self.transfer.authority)

    @property
    def units(self) -> int:
        return self.transfer.units


class Facilitator:
    read = staticmethod(Payment.read)

    def __init__(self, solana: Network, ledger: Ledger) -> None:
        self._solana = solana
        self._ledger = ledger

    def note_arrival(self, header: str, resource: str) -> None:
        """Book that a signed payment was seen, whatever becomes of it."""
        try:
            payment = Payment.read(header)
        except PaymentRefused:
            return
        theirs = self._ledger.accounts.tokens(payment.transfer.destination)
        last_height = blocks.last_valid_height(payment.transaction.message.recent_blockhash)
        entry = {
            "payer": payment.payer,
            "payee": theirs and str(theirs.owner),
            "mint": str(payment.transfer.mint),
            "amount": from_units(payment.units),
            "units": payment.units,
            "nonce": payment.id,
            "valid_before": blocks.time_of(last_height + 1),
            "resource": resource,
            "settled": False,
        }
        self._solana.books.record("authorizations", payment.id, entry)

    def verify(self, header: str, offer: Json) -> Payment:
        """Check a payment header against the offer it answers, or raise PaymentRefused. Moves nothing."""
        payment = Payment.read(header)
        if reason := self._mismatch(payment.envelope, offer) or _fault(payment, offer):
            raise PaymentRefused(reason)
        for wallet in (Pubkey.from_string(PAYEE), _FEE_PAYER.pubkey()):
            self._ledger.accounts.open_wallet(wallet)
        # One word for a paid, an expired and an unfunded payment alike, as from x402's own facilitator.
        if self._ledger.simulate(_completed(payment.transaction)).err is not None:
            raise PaymentRefused("transaction_simulation_failed")
        return payment

    def settle(self, header: str, offer: Json, *, resource: str) -> Json:
        """Verify, pay the fee and send. Returns x402's settlement object."""
        payment = self.verify(header, offer)
        landed = self._ledger.submit(transaction := _completed(payment.transaction), resource)
        if (landed is None or landed["err"] is not None) and self._solana.knobs.facilitator_sees_failure:
            raise SettlementFailed("transaction_failed")
        transaction_id = str(transaction.signatures[0])
        return {"success": True, "transaction": transaction_id, "network": offer["network"], "payer": payment.payer}

    def _mismatch(self, envelope: Json, offer: Json) -> str | None:
        version, cluster = 1 if "maxAmountRequired" in offer else 2, self._solana.cluster
        if envelope.get("x402Version") != version:
            return "invalid_x402_version"
        chosen = envelope if version == 1 else envelope.get("accepted")
        if not isinstance(chosen, dict) or chosen.get("scheme") != "exact":
            return "unsupported_scheme"
        if chosen.get("network") != offer["network"] or offer["network"] not in (cluster.name, cluster.network):
            return "network_mismatch"
        return "invalid_payment_requirements" if version == 2 and chosen != offer else None


def _fault(payment: Payment, offer: Json) -> str | None:
    transfer, steps, memo = (
        payment.transfer,
        instructions.steps(payment.transaction),
        offer.get("extra", {}).get("memo"),
    )
    if not 3 <= len(steps) <= 6 or instructions.as_transfer(steps[2]) is None:
        return "invalid_exact_svm_payload_transaction_instructions_length"
    if [(step.program, step.data[:1]) for step in steps[:2]] != [
        (COMPUTE_BUDGET_PROGRAM, _SET_LIMIT),
        (COMPUTE_BUDGET_PROGRAM, _SET_PRICE),
    ] or int.from_bytes(steps[1].data[1:], "little") > _MAX_MICRO_LAMPORTS:
        return "invalid_exact_svm_payload_transaction_instructions_compute_price_instruction"
    if any(step.program != instructions.MEMO_PROGRAM or step.accounts for step in steps[3:]):
        return "invalid_exact_svm_payload_unknown_fourth_instruction"
    if memo and instructions.memos(payment.transaction) != [memo.encode()]:
        return "invalid_exact_svm_payload_memo_mismatch"
    if payment.transaction.message.account_keys[0] != _FEE_PAYER.pubkey() or transfer.authority == _FEE_PAYER.pubkey():
        return "fee_payer_not_managed_by_facilitator"
    if str(transfer.mint) != offer["asset"]:
        return "invalid_exact_svm_payload_mint_mismatch"
    if transfer.destination != token_address(Pubkey.from_string(offer["payTo"]), transfer.mint):
        return "invalid_exact_svm_payload_recipient_mismatch"
    if str(transfer.units) != offer.get("amount", offer.get("maxAmountRequired")):
        return "invalid_exact_svm_payload_amount_mismatch"
    return None


def _completed(transaction: VersionedTransaction) -> VersionedTransaction:
    ours = _FEE_PAYER.sign_message(to_bytes_versioned(transaction.message))
    return VersionedTransaction.populate(transaction.message, [ours, *transaction.signatures[1:]])
