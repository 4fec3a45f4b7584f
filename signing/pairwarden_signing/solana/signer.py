"""What any holder of a Solana key will sign."""

from abc import ABC, abstractmethod

from solders.message import MessageV0
from solders.signature import Signature
from solders.transaction import VersionedTransaction

from pairwarden_signing.errors import InvalidMessage, SignerUnavailable
from pairwarden_signing.sign_in import SignIn
from pairwarden_signing.solana.transfer import SignedSolanaTransfer, SolanaTransfer


class SolanaSigner(ABC):
    is_slow: bool = False
    """True when signing blocks for long enough that it belongs on a worker thread."""

    @property
    @abstractmethod
    def address(self) -> str:
        """The public key in base58. Letter case matters."""

    def sign_transfer(self, transfer: SolanaTransfer) -> SignedSolanaTransfer:
        """Whoever holds the result, and the fee payer's key, can move the money until the blockhash expires."""
        message = transfer.message(self.address)
        before_us = [] if transfer.fee_payer is None else [transfer.fee_payer]
        signers = message.account_keys[: message.header.num_required_signatures]
        if list(map(str, signers)) != [*before_us, self.address]:
            raise InvalidMessage("the transaction would need other signers than the fee payer and the wallet")
        signature = self._sign(message)
        transaction = VersionedTransaction.populate(message, [*(Signature.default() for _ in before_us), signature])
        return SignedSolanaTransfer(bytes(transaction), str(signature))

    def sign_in(self, request: SignIn) -> str:
        """In base58. Whoever holds the result is this wallet at that site, for a few minutes."""
        if not request.is_on_solana:
            raise InvalidMessage("a Solana key can sign in on Solana only")
        return str(self._sign_text(request.text(self.address)))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.address}, secret=***)"

    def _sign_text(self, text: str) -> Signature:
        raise SignerUnavailable("This kind of Solana wallet cannot sign in.")

    @abstractmethod
    def _sign(self, message: MessageV0) -> Signature: ...
