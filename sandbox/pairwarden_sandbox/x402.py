"""The seller's and facilitator's side of x402 `exact` with EIP-3009, versions 1 and 2."""

import base64
import hashlib
import json
import re
from dataclasses import dataclass
from functools import lru_cache

from eth_account import Account
from eth_account.messages import SignableMessage, encode_defunct, encode_typed_data
from eth_keys.exceptions import BadSignature
from eth_utils.exceptions import ValidationError
from pydantic_core import from_json

from pairwarden_sandbox.books import Books
from pairwarden_sandbox.chain import CHAIN_ID, NETWORK, NETWORK_V1, USDC, USDC_DOMAIN, Chain, from_units
from pairwarden_sandbox.clock import Clock
from pairwarden_sandbox.store import Json, Store

_SETTLING_SECONDS = 6
_HALF_CURVE_ORDER = 0x7FFFFFFFFFFFFFFFFFFFFFFFFFFFFFFF5D576E7357A4501DDFE92F46681B20A0
_DOMAIN = {**USDC_DOMAIN, "chainId": CHAIN_ID, "verifyingContract": USDC}
_ADDRESS, _NUMBER = "0x[0-9a-fA-F]{40}", "[0-9]{1,77}"
_FIELDS = {
    "from": ("address", _ADDRESS),
    "to": ("address", _ADDRESS),
    "value": ("uint256", _NUMBER),
    "validAfter": ("uint256", _NUMBER),
    "validBefore": ("uint256", _NUMBER),
    "nonce": ("bytes32", "0x[0-9a-fA-F]{64}"),
}
_TYPES = {"TransferWithAuthorization": [{"name": name, "type": kind} for name, (kind, _) in _FIELDS.items()]}


class PaymentRefused(Exception):
    """`reason` is the word that the x402 library uses for the same fault."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason


@dataclass(frozen=True)
class Authorization:
    payer: str
    payee: str
    units: int
    valid_after: int
    valid_before: int
    nonce: str
    signature: str

    @property
    def id(self) -> str:
        """Tells distinct signed authorizations apart, and cannot be cashed."""
        return "0x" + hashlib.sha256(repr(self).lower().encode()).hexdigest()


def encode_header(value: Json) -> str:
    return base64.b64encode(json.dumps(value).encode()).decode()


def decode_payment(header: str) -> tuple[Json, Authorization]:
    """A payment header's whole object, and the authorization inside it."""
    try:
        payment = from_json(base64.b64decode(header, validate=True))
        signed, signature = payment["payload"]["authorization"], payment["payload"]["signature"]
        well_formed = all(re.fullmatch(pattern, signed[name]) for name, (_, pattern) in _FIELDS.items())
    except (ValueError, KeyError, TypeError, RecursionError):
        well_formed = False
    if not well_formed or not isinstance(signature, str):
        raise PaymentRefused("invalid_payload")
    numbers = int(signed["value"]), int(signed["validAfter"]), int(signed["validBefore"])
    return payment, Authorization(signed["from"], signed["to"], *numbers, signed["nonce"], signature)


def recover_text_signer(text: str, signature: str) -> str | None:
    """The address behind an EIP-191 `personal_sign`, or None when the signature is not one."""
    return _recover(encode_defunct(text=text), signature)


def _recover(message: SignableMessage, signature: str) -> str | None:
    if not re.fullmatch("0x[0-9a-fA-F]{130}", signature):
        return None
    try:
        return str(Account.recover_message(message, signature=signature))
    except (BadSignature, ValidationError, ValueError):
        return None


@lru_cache(maxsize=64)  # A payment is verified when it is shown, and again when it is settled.
def _signed_by_payer(signed: Authorization) -> bool:
    values = (signed.payer, signed.payee, signed.units, signed.valid_after, signed.valid_before, signed.nonce)
    message = encode_typed_data(_DOMAIN, _TYPES, dict(zip(_FIELDS, values, strict=True)))
    if (_recover(message, signed.signature) or "").lower() != signed.payer.lower():
        return False
    # The token contract is stricter than plain recovery: low s, and v of 27 or 28.
    s, v = int(signed.signature[66:130], 16), int(signed.signature[130:], 16)
    return s <= _HALF_CURVE_ORDER and v in (27, 28)


class Facilitator:
    def __init__(self, store: Store, clock: Clock, books: Books, chain: Chain) -> None:
        self._store = store
        self._clock = clock
        self._books = books
        self._chain = chain

    @staticmethod
    def offer(units: int, payee: str, *, version: int = 2, resource: str = "", timeout: int = 300) -> Json:
        """One entry of `accepts`, in play USDC. Only version 1 has `resource` in it."""
        shared = {"asset": USDC, "payTo": payee, "maxTimeoutSeconds": timeout, "extra": dict(USDC_DOMAIN)}
        if version == 1:
            about = {"resource": resource, "description": "", "mimeType": "application/json"}
            price = {"maxAmountRequired": str(units)}
            return {"scheme": "exact", "network": NETWORK_V1, **price, **about, **shared}
        return {"scheme": "exact", "network": NETWORK, "amount": str(units), **shared}

    def note_arrival(self, header: str, resource: str) -> None:
        """Book that a signed authorization was seen, whatever becomes of it."""
        try:
            _, signed = decode_payment(header)
        except PaymentRefused:
            return
        self._book(signed, resource)

    def verify(self, header: str, offer: Json, *, resource: str) -> Authorization:
        """Check a payment header against the offer it answers, or raise PaymentRefused. Moves nothing."""
        payment, signed = decode_payment(header)
        self._book(signed, resource)
        if reason := _mismatch(payment, offer) or self._fault(signed, offer):
            raise PaymentRefused(reason)
        return signed

    def settle(self, header: str, offer: Json, *, resource: str) -> Json:
        """Verify, move the money and book it under `resource`. Returns x402's settlement object."""
        with self._store.transaction():
            signed = self.verify(header, offer, resource=resource)
            self._chain.use_authorization(signed.payer, signed.nonce, signed.id)
            self._chain.transfer(
                signed.payer,
                signed.payee,
                signed.units,
                tx_hash=signed.id,
                kind="x402",
                resource=resource,
                nonce=signed.nonce,
            )
            self._books.amend("authorizations", signed.id, settled=True)
        return {"success": True, "transaction": signed.id, "network": offer["network"], "payer": signed.payer}

    def _book(self, signed: Authorization, resource: str) -> None:
        entry = {
            "payer": signed.payer,
            "payee": signed.payee,
            "amount": from_units(signed.units),
            "units": signed.units,
            "nonce": signed.nonce,
            "valid_before": signed.valid_before,
            "resource": resource,
            "settled": False,
        }
        self._books.record("authorizations", signed.id, entry)

    def _fault(self, signed: Authorization, offer: Json) -> str | None:
        now = self._clock.chain_time()
        if signed.payee.lower() != offer["payTo"].lower():
            return "invalid_exact_evm_payload_recipient_mismatch"
        if signed.units != int(offer.get("amount") or offer.get("maxAmountRequired") or 0):
            return "invalid_exact_evm_payload_authorization_value_mismatch"
        if signed.valid_before < int(now) + _SETTLING_SECONDS:
            return "invalid_exact_evm_payload_authorization_valid_before"
        if signed.valid_after >= int(now):
            return "invalid_exact_evm_payload_authorization_valid_after"
        if not _signed_by_payer(signed):
            return "invalid_exact_evm_payload_signature"
        if self._chain.authorization(signed.payer, signed.nonce) is not None:
            return "invalid_exact_evm_nonce_already_used"
        if self._chain.account(signed.payer)["units"] < signed.units:
            return "invalid_exact_evm_insufficient_balance"
        return None


def _mismatch(payment: Json, offer: Json) -> str | None:
    version = 1 if "maxAmountRequired" in offer else 2
    if payment.get("x402Version") != version:
        return "invalid_x402_version"
    chosen = payment if version == 1 else payment.get("accepted")
    if not isinstance(chosen, dict):
        return "invalid_payload"
    if chosen.get("scheme") != "exact":
        return "unsupported_scheme"
    if chosen.get("network") != offer["network"] or offer["network"] not in (NETWORK, NETWORK_V1):
        return "network_mismatch"
    if offer["asset"].lower() != USDC.lower():
        return "invalid_exact_evm_transaction_simulation_failed"
    if version == 2 and any(chosen.get(name) != value for name, value in offer.items()):
        return "invalid_payment_requirements"
    return None
