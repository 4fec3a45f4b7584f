"""The Solana account of a wallet in an Open Wallet Standard vault. Its key never enters this process."""

from pathlib import Path

from solders.message import MessageV0, to_bytes_versioned
from solders.pubkey import Pubkey
from solders.signature import Signature
from solders.transaction import VersionedTransaction

from pairwarden_signing.errors import SignerUnavailable
from pairwarden_signing.ows_wallet import OwsWallet
from pairwarden_signing.solana.signer import SolanaSigner


class OwsSolanaSigner(SolanaSigner):
    """`passphrase` may be an OWS API token. The constructor blocks while it checks that the wallet opens."""

    is_slow = True

    def __init__(self, wallet: str, passphrase: str | None, vault: Path | None = None) -> None:
        self._wallet = OwsWallet(wallet, passphrase, vault, "solana")

    @property
    def address(self) -> str:
        return self._wallet.address

    def _sign(self, message: MessageV0) -> Signature:
        blanks = [Signature.default()] * message.header.num_required_signatures
        unsigned = bytes(VersionedTransaction.populate(message, blanks))
        return self._checked(
            self._wallet.sign("sign_transaction", "solana", unsigned.hex()), to_bytes_versioned(message)
        )

    def _sign_text(self, text: str) -> Signature:
        return self._checked(self._wallet.sign("sign_message", "solana", text), text.encode())

    def _checked(self, given: bytes, signed: bytes) -> Signature:
        if not (signature := Signature.from_bytes(given)).verify(Pubkey.from_string(self.address), signed):
            raise SignerUnavailable("The OWS vault gave a signature that does not fit its Solana account.")
        return signature
