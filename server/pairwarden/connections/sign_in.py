"""Sign-in-with-x: a wallet proves who it is, to the site that asks and to no other. A proof is a secret."""

import base64
from typing import Any

from pairwarden import redaction
from pairwarden.connections.descriptions.schemas import list_in, object_in
from pairwarden.connections.link import Link
from pairwarden.connections.replies import objects_in, refusal
from pairwarden.errors import PairwardenError
from pairwarden.http import Reply
from pairwarden.payments import methods, x402
from pairwarden.text import json_text, without_none
from pairwarden_signing import SignIn

HEADER = "SIGN-IN-WITH-X"

_EXTENSION = "sign-in-with-x"
_FIELDS = {
    "domain": "domain",
    "uri": "uri",
    "version": "version",
    "nonce": "nonce",
    "issuedAt": "issued_at",
    "statement": "statement",
    "expirationTime": "expiration_time",
    "notBefore": "not_before",
    "requestId": "request_id",
}


def is_offered(reply: Reply) -> bool:
    return bool(_offer_in(reply))


def is_all_it_wants(reply: Reply) -> bool:
    return is_offered(reply) and not (x402.challenge_in(reply) or {}).get("accepts")


async def prove(link: Link, reply: Reply, payer: str | None) -> dict[str, str]:
    """The header for the sign-in that the reply offers. Only the wallet that paid can fetch what it paid for."""
    offer = _offer_in(reply)
    info, chains = object_in(offer, "info"), objects_in(offer.get("supportedChains"))
    kinds = {str(each.get("chainId")): each.get("type") for each in chains}
    chain, wallet = await methods.wallet_to_sign_in(link.context, list(kinds), payer)
    resources = list_in(info.get("resources"))

    def sign() -> str:
        fields: dict[str, Any] = {ours: info.get(theirs) for theirs, ours in _FIELDS.items()}
        return wallet.sign_in(SignIn(site=reply.url, chain=chain, resources=tuple(resources), **fields))

    signature = await link.context.sign("sign-in", link.name, sign, slow=wallet.is_slow, address=wallet.address)
    proof = {name: info.get(name) for name in _FIELDS} | {"resources": resources or None}
    proof |= {"address": wallet.address, "chainId": chain, "type": kinds[chain], "signature": signature}
    redaction.remember(header := base64.b64encode(json_text(without_none(proof)).encode()).decode())
    return {HEADER: header}


def refused(link: Link) -> PairwardenError:
    return refusal(
        "SERVICE_UNAUTHORIZED",
        f"The service {link.name} asked the wallet to sign in, and then did not accept its signature.",
        next_step="Ask the owner to check with the service's operator.",
    )


def _offer_in(reply: Reply) -> dict[str, Any]:
    """In the header or, as some sellers have it, only in the body."""
    places = (x402.challenge_in(reply), reply.json) if reply.status == 402 else ()
    return next(filter(None, (object_in(each, "extensions", _EXTENSION) for each in places)), {})
