"""What any holder of an EVM key will sign: a few kinds of message, each vetted or built here."""

from abc import ABC, abstractmethod

from pairwarden_signing.agentpmt import AgentPmtRequest
from pairwarden_signing.errors import InvalidMessage
from pairwarden_signing.sign_in import SignIn
from pairwarden_signing.transfers import (
    Cancellation,
    SignedTransaction,
    TokenTransfer,
    Transaction,
    TransferAuthorization,
)
from pairwarden_signing.vetting import vet_identity_challenge, vet_pairing_challenge


class EvmSigner(ABC):
    """Signatures are `0x` and 130 hexadecimal digits: r, low s, and v of 27 or 28."""

    is_slow: bool = False
    """True when signing blocks for long enough that it belongs on a worker thread."""

    @property
    @abstractmethod
    def address(self) -> str:
        """The checksummed address."""

    def sign_pairing_challenge(self, message: str, market_url: str | None = None) -> str:
        """EIP-191 over a market's text. Raises `ChallengeRefused` if it means something elsewhere."""
        vet_pairing_challenge(message, market_url)
        return _as_hex(self._sign_text(message))

    def sign_identity_challenge(self, message: str, did: str, market_url: str | None = None) -> str:
        """EIP-191 over a market's text that proves control of a machine. Raises `ChallengeRefused` likewise."""
        vet_identity_challenge(message, did, market_url)
        return _as_hex(self._sign_text(message))

    def sign_agentpmt_request(self, request: AgentPmtRequest) -> str:
        return _as_hex(self._sign_text(request.message(self.address)))

    def sign_in(self, request: SignIn) -> str:
        """Whoever holds the result is this wallet at that site, for a few minutes."""
        if request.is_on_solana:
            raise InvalidMessage("an EVM key cannot sign in on Solana")
        return _as_hex(self._sign_text(request.text(self.address)))

    def sign_transfer_authorization(self, authorization: TransferAuthorization) -> str:
        """EIP-3009. Whoever holds the result can move the money until `valid_before`."""
        return _as_hex(self._sign_authorization(authorization))

    def sign_token_transfer(self, transfer: TokenTransfer) -> SignedTransaction:
        return self._signed(transfer)

    def sign_cancellation(self, cancellation: Cancellation) -> SignedTransaction:
        if cancellation.wallet.lower() != self.address.lower():
            raise InvalidMessage("a cancellation must go to the signer's own address")
        return self._signed(cancellation)

    def _signed(self, transfer: Transaction) -> SignedTransaction:
        signature = self._sign_transfer(transfer)
        r, s = int.from_bytes(signature[:32]), int.from_bytes(signature[32:64])
        return transfer.with_signature(r, s, _y_parity(signature))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.address}, secret=***)"

    # Each primitive returns 65 bytes: r, s, and a last byte of 0, 1, 27 or 28.

    @abstractmethod
    def _sign_text(self, text: str) -> bytes: ...

    @abstractmethod
    def _sign_authorization(self, authorization: TransferAuthorization) -> bytes: ...

    @abstractmethod
    def _sign_transfer(self, transfer: Transaction) -> bytes: ...


def _y_parity(signature: bytes) -> int:
    return signature[64] % 27


def _as_hex(signature: bytes) -> str:
    return f"0x{signature[:64].hex()}{27 + _y_parity(signature):02x}"
