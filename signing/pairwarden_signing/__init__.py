"""Keys and signatures: one narrow method per kind of message, and none for arbitrary bytes.

Everything here is synchronous and touches neither a network nor a database. Keys print masked, and
no error contains key material.
"""

from pairwarden_signing.addresses import checksum_address, did_pkh
from pairwarden_signing.agentpmt import AgentPmtRequest
from pairwarden_signing.canonical import (
    canonical_json_escaped,
    canonical_json_js,
    normalise_json,
    payload_hash,
)
from pairwarden_signing.ed25519 import AgentDoorAuth, Ed25519Key
from pairwarden_signing.errors import (
    ChallengeRefused,
    InvalidKey,
    InvalidMessage,
    SignerUnavailable,
    SigningError,
)
from pairwarden_signing.evm_key import EvmKey
from pairwarden_signing.evm_signer import EvmSigner
from pairwarden_signing.ows_signer import OwsSigner
from pairwarden_signing.sign_in import SignIn
from pairwarden_signing.transfers import Cancellation, SignedTransaction, TokenTransfer, TransferAuthorization

__all__ = [
    "AgentDoorAuth",
    "AgentPmtRequest",
    "Cancellation",
    "ChallengeRefused",
    "Ed25519Key",
    "EvmKey",
    "EvmSigner",
    "InvalidKey",
    "InvalidMessage",
    "OwsSigner",
    "SignIn",
    "SignedTransaction",
    "SignerUnavailable",
    "SigningError",
    "TokenTransfer",
    "TransferAuthorization",
    "canonical_json_escaped",
    "canonical_json_js",
    "checksum_address",
    "did_pkh",
    "normalise_json",
    "payload_hash",
]
