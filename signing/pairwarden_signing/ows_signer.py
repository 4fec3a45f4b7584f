"""A wallet in an Open Wallet Standard vault. Its key never enters this process.

The `ows` extension holds the interpreter lock for the 200 ms that a passphrase costs, so a thread
would still stall every other call. Each signature therefore runs in a short-lived child process.
"""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

from pairwarden_signing.addresses import checksum_address
from pairwarden_signing.errors import SignerUnavailable
from pairwarden_signing.evm_signer import EvmSigner
from pairwarden_signing.transfers import TokenTransfer, TransferAuthorization

TIMEOUT_SECONDS = 30

_CHILD = Path(__file__).with_name("ows_child.py")
_REASONS = {
    "not_installed": "Open Wallet Standard support is not installed. Install the extra `pairwarden[ows]`, "
    "which exists for Linux and macOS on Python 3.13 or older.",
    "not_found": "The OWS vault has no wallet of that name. Check the name with `ows wallet list`.",
    "no_evm_account": "The OWS wallet has no EVM account. Choose another wallet.",
    "locked": "The passphrase or API token does not open the OWS wallet.",
    "denied": "The policy of the OWS API token forbids this signature. Allow the chain of the payment, "
    "and eip155:1 for text messages.",
    "failed": "The OWS vault could not sign. Check that its files are readable and whole.",
}


class OwsSigner(EvmSigner):
    """`passphrase` may be an OWS API token. The constructor blocks while it checks that the wallet opens."""

    is_slow = True

    def __init__(self, wallet: str, passphrase: str | None, vault: Path | None = None) -> None:
        self._wallet = wallet
        self._passphrase = passphrase
        self._vault = None if vault is None else str(vault.absolute())
        opened = self._ask("open")
        # From here on by id, so that a new wallet under the old name can never sign in its place.
        self._wallet = opened["id"]
        self._address = checksum_address(opened["address"])

    @property
    def address(self) -> str:
        return self._address

    def _sign_text(self, text: str) -> bytes:
        return self._sign("sign_message", 1, text)

    def _sign_authorization(self, authorization: TransferAuthorization) -> bytes:
        document = json.dumps(authorization.typed_data(self._address))
        return self._sign("sign_typed_data", authorization.chain_id, document)

    def _sign_transfer(self, transfer: TokenTransfer) -> bytes:
        return self._sign("sign_transaction", transfer.chain_id, transfer.unsigned().hex())

    def _sign(self, operation: str, chain_id: int, content: str) -> bytes:
        reply = self._ask(operation, chain=f"eip155:{chain_id}", content=content)
        return bytes.fromhex(reply["signature"].removeprefix("0x"))

    def _ask(self, operation: str, **arguments: str) -> dict[str, Any]:
        request = {"wallet": self._wallet, "passphrase": self._passphrase, "vault": self._vault}
        try:
            # Secrets go by stdin, as arguments are public. Both outputs are ours: our own stdout may
            # be carrying a protocol.
            child = subprocess.run(
                [sys.executable, "-P", str(_CHILD)],
                input=json.dumps({"operation": operation, **request, **arguments}).encode(),
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                timeout=TIMEOUT_SECONDS,
                check=True,
            )
            reply: dict[str, Any] = json.loads(child.stdout.splitlines()[-1])
        except subprocess.TimeoutExpired:
            raise SignerUnavailable(f"The OWS vault did not answer in {TIMEOUT_SECONDS} seconds.") from None
        except (OSError, subprocess.CalledProcessError, ValueError, IndexError):
            raise SignerUnavailable(_REASONS["failed"]) from None
        if "error" in reply:
            raise SignerUnavailable(_REASONS[reply["error"]])
        return reply
