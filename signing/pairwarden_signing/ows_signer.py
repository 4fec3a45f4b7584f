"""The EVM account of a wallet in an Open Wallet Standard vault. Its key never enters this process."""

import json
from pathlib import Path

from pairwarden_signing.addresses import checksum_address
from pairwarden_signing.evm_signer import EvmSigner
from pairwarden_signing.ows_wallet import OwsWallet
from pairwarden_signing.transfers import Transaction, TransferAuthorization


class OwsSigner(EvmSigner):
    """`passphrase` may be an OWS API token. The constructor blocks while it checks that the wallet opens."""

    is_slow = True

    def __init__(self, wallet: str, passphrase: str | None, vault: Path | None = None) -> None:
        self._wallet = OwsWallet(wallet, passphrase, vault, "eip155")
        self._address = checksum_address(self._wallet.address)

    @property
    def address(self) -> str:
        return self._address

    def _sign_text(self, text: str) -> bytes:
        return self._sign("sign_message", 1, text)

    def _sign_authorization(self, authorization: TransferAuthorization) -> bytes:
        document = json.dumps(authorization.typed_data(self._address))
        return self._sign("sign_typed_data", authorization.chain_id, document)

    def _sign_transfer(self, transfer: Transaction) -> bytes:
        return self._sign("sign_transaction", transfer.chain_id, transfer.unsigned().hex())

    def _sign(self, operation: str, chain_id: int, content: str) -> bytes:
        return self._wallet.sign(operation, f"eip155:{chain_id}", content)
