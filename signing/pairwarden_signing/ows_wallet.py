"""One account of a wallet in an Open Wallet Standard vault, for the signers that stand on it.

The `ows` extension holds the interpreter lock for the 200 ms that a passphrase costs, so a thread
would still stall every other call. Each signature therefore runs in a short-lived child process.
"""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any, Literal

from pairwarden_signing.errors import SignerUnavailable

TIMEOUT_SECONDS = 30

_CHILD = Path(__file__).with_name("ows_child.py")
_REASONS = {
    "not_installed": "Open Wallet Standard support is not installed. Install the extra `pairwarden[ows]`, "
    "which exists for Linux and macOS on Python 3.13 or older.",
    "not_found": "The OWS vault has no wallet of that name. Check the name with `ows wallet list`.",
    "no_eip155_account": "The OWS wallet has no EVM account. Choose another wallet.",
    "no_solana_account": "The OWS wallet has no Solana account. Choose another wallet.",
    "locked": "The passphrase or API token does not open the OWS wallet.",
    "denied": "The policy of the OWS API token forbids this signature. Allow the chain of the payment, "
    "and eip155:1 for text messages.",
    "failed": "The OWS vault could not sign. Check that its files are readable and whole.",
}


class OwsWallet:
    def __init__(
        self, wallet: str, passphrase: str | None, vault: Path | None, namespace: Literal["eip155", "solana"]
    ) -> None:
        self._wallet = wallet
        self._passphrase = passphrase
        self._vault = None if vault is None else str(vault.absolute())
        opened = self._ask("open", namespace=namespace)
        # From here on by id, so that a new wallet under the old name can never sign in its place.
        self._wallet = opened["id"]
        self.address: str = opened["address"]

    def sign(self, operation: str, chain: str, content: str) -> bytes:
        return bytes.fromhex(self._ask(operation, chain=chain, content=content)["signature"].removeprefix("0x"))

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
