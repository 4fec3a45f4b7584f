"""The child process of `OwsWallet`: one JSON request on stdin, one JSON reply on stdout.

It runs as a plain script and imports nothing of ours, so that it starts quickly. Failures go back as
fixed words, since the extension's own messages may repeat their input.
"""

import json
import sys
from typing import Any

_FAILURES = {
    "wallet not found": "not_found",
    "decryption failed": "locked",
    "api key": "locked",
    "policy denied": "denied",
}
_USUAL_CHAIN = {"eip155": "eip155:1", "solana": "solana"}


def _answer(request: dict[str, Any]) -> dict[str, str]:
    try:
        import ows
    except ImportError:
        return {"error": "not_installed"}
    try:
        if request["operation"] == "open":
            return _open(ows, request)
        return {"signature": _sign(ows, request, request["operation"], request["chain"], request["content"])}
    except RuntimeError as error:
        return {"error": _classify(error)}


def _open(ows: Any, request: dict[str, Any]) -> dict[str, str]:
    wallet = ows.get_wallet(request["wallet"], vault_path_opt=request["vault"])
    namespace = request["namespace"]
    addresses = [each["address"] for each in wallet["accounts"] if each["chain_id"].startswith(f"{namespace}:")]
    if not addresses:
        return {"error": f"no_{namespace}_account"}
    try:
        # Only signing tests a passphrase without exporting the key. The signature is thrown away.
        _sign(ows, request, "sign_message", _USUAL_CHAIN[namespace], "Pairwarden checks that this wallet opens.")
    except RuntimeError as error:
        if _classify(error) != "denied":  # a token that is limited to other chains is still a good token
            raise
    return {"id": wallet["id"], "address": addresses[0]}


def _sign(ows: Any, request: dict[str, Any], function: str, chain: str, content: str) -> str:
    access = {"passphrase": request["passphrase"], "vault_path_opt": request["vault"]}
    return str(getattr(ows, function)(request["wallet"], chain, content, **access)["signature"])


def _classify(error: RuntimeError) -> str:
    text = str(error).lower()
    return next((word for phrase, word in _FAILURES.items() if phrase in text), "failed")


if __name__ == "__main__":
    sys.stdout.write(json.dumps(_answer(json.load(sys.stdin.buffer))) + "\n")
