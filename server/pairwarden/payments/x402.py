"""The buyer's side of x402, versions 1 and 2: the `exact` scheme with EIP-3009, and nothing else."""

import base64
import json
import secrets
from dataclasses import dataclass, field
from typing import Any

from pairwarden import redaction
from pairwarden.budget.money import find_token
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.http import Reply
from pairwarden.payments.terms import BASE_UNITS, Quoted, Terms
from pairwarden.settings.model import Settings
from pairwarden.text import parse_json
from pairwarden_signing import TransferAuthorization, checksum_address

MAX_VALID_SECONDS = 600  # a sent payment can be cashed until it expires, whatever the seller answered
MIN_VALID_SECONDS = 30
MAX_CLOCK_LEAD = 900
MAX_OFFERS = 50
MAX_CHALLENGE_CHARS = 64 * 1024


@dataclass(frozen=True)
class Offer:
    challenge: dict[str, Any]
    entry: dict[str, Any]
    terms: Terms

    @property
    def version(self) -> int:
        return 1 if self.challenge.get("x402Version") == 1 else 2


@dataclass(frozen=True)
class Authorization:
    """A signed payment. Whoever holds `header` can cash it."""

    header: str = field(repr=False)
    signature: str = field(repr=False)
    version: int
    chain_id: int
    token: str
    payer: str
    nonce: str
    valid_before: int

    def __post_init__(self) -> None:
        redaction.remember(self.header)
        redaction.remember(self.signature)

    @property
    def header_name(self) -> str:
        return "X-PAYMENT" if self.version == 1 else "PAYMENT-SIGNATURE"


def decode(value: object) -> dict[str, Any] | None:
    """The object in a base64 header value. An object that is already decoded passes through."""
    if isinstance(value, str) and len(value) <= MAX_CHALLENGE_CHARS:
        try:
            value = parse_json(base64.b64decode(value + "=="))
        except ValueError:
            return None
    return value if isinstance(value, dict) else None


def challenge_in(reply: Reply) -> dict[str, Any] | None:
    """The terms in a 402. None if the 402 means something other than x402."""
    challenge = decode(reply.headers.get("payment-required")) or decode(reply.json)
    return challenge if reply.status == 402 and challenge and "accepts" in challenge else None


def settlement_in(reply: Reply) -> dict[str, Any]:
    return decode(reply.headers.get("payment-response") or reply.headers.get("x-payment-response")) or {}


def choose_offer(challenge: dict[str, Any], quoted: Quoted, settings: Settings) -> Offer:
    """The cheapest offer that matches the quote, on a chain that the owner set up if there is a choice."""
    entries = challenge.get("accepts")
    offers, refusals = [], []
    for entry in entries[:MAX_OFFERS] if isinstance(entries, list) else []:
        try:
            offers.append(Offer(challenge, entry, _read_terms(entry, quoted, settings)))
        except PairwardenError as refusal:
            refusals.append(refusal)
    if offers:
        return min(offers, key=lambda offer: (offer.terms.amount, not settings.chain(offer.terms.token.chain_id)))
    refusals.sort(key=lambda refusal: refusal.code != "PRICE_CHANGED")
    raise refusals[0] if refusals else _unsupported("list no offer")


async def authorize(
    context: AgentContext, offer: Offer, purchase_id: str, seller_time: float | None = None
) -> Authorization:
    """Signs now, so after any approval. The caller stores the result before sending it anywhere."""
    wallet, terms, now = await context.keys.evm("wallet"), offer.terms, context.clock()
    asked = offer.entry.get("maxTimeoutSeconds")
    window = min(max(asked, MIN_VALID_SECONDS), MAX_VALID_SECONDS) if type(asked) is int else MAX_VALID_SECONDS
    lead = min(max((seller_time or now) - now, 0), MAX_CLOCK_LEAD)  # or a fast clock sees it as expired
    message = TransferAuthorization(
        chain_id=terms.token.chain_id,
        token=terms.token.address,
        domain_name=offer.entry["extra"]["name"],
        domain_version=offer.entry["extra"]["version"],
        payee=terms.payee,
        value=terms.base_units,
        valid_after=0,
        valid_before=int(now + lead + window),
        nonce=secrets.token_bytes(32),
    )
    signature = await context.sign(
        "x402 payment",
        purchase_id,
        lambda: wallet.sign_transfer_authorization(message),
        slow=wallet.is_slow,
        **terms.as_dict(),
    )
    fields = message.typed_data(wallet.address)["message"]
    payment = _envelope(offer) | {"payload": {"signature": signature, "authorization": fields}}
    return Authorization(
        header=base64.b64encode(json.dumps(payment, separators=(",", ":")).encode()).decode(),
        signature=signature,
        version=offer.version,
        chain_id=terms.token.chain_id,
        token=terms.token.address,
        payer=wallet.address,
        nonce=fields["nonce"],
        valid_before=message.valid_before,
    )


def lacks_funds(sellers_reason: object) -> bool:
    return any(word in str(sellers_reason) for word in ("insufficient_balance", "insufficient_funds"))


def unfunded(payment: Authorization, terms: dict[str, Any]) -> PairwardenError:
    """For a signed payment that the seller could not cash. It still can, once the wallet is funded."""
    currency, chain = terms["currency"], terms["chain"]
    return PairwardenError(
        "INSUFFICIENT_FUNDS",
        f"The seller says that the wallet lacks {terms['amount']} {currency} on {chain}.",
        next_step=f"Ask the owner to send {currency} on {chain} to {payment.payer}.",
        details={
            "address": payment.payer,
            "chain": chain,
            "token": currency,
            "token_address": payment.token,
            "needed": terms["amount"],
        },
    )


def _envelope(offer: Offer) -> dict[str, Any]:
    if offer.version == 1:
        return {"x402Version": 1, "scheme": "exact", "network": offer.entry["network"]}
    echoed = {key: offer.challenge[key] for key in ("resource", "extensions") if offer.challenge.get(key)}
    return {"x402Version": 2, "accepted": offer.entry, **echoed}


def _read_terms(entry: Any, quoted: Quoted, settings: Settings) -> Terms:
    extra = entry.get("extra") if isinstance(entry, dict) else None
    if not isinstance(extra, dict) or entry.get("scheme") != "exact":
        raise _unsupported("offer no exact payment")
    if extra.get("assetTransferMethod", "eip3009") != "eip3009":
        raise _unsupported("ask for a transfer method other than EIP-3009")
    if not all(isinstance(extra.get(key), str) and extra[key].isprintable() for key in ("name", "version")):
        raise _unsupported("do not name the token's signing domain")
    units = str(entry.get("amount", entry.get("maxAmountRequired")))
    if not BASE_UNITS.fullmatch(units):
        raise _unsupported("have no whole, positive amount")
    try:
        payee = checksum_address(str(entry.get("payTo")))
    except ValueError:
        raise _unsupported("name no valid payee") from None
    chain, asset = str(entry.get("network")), str(entry.get("asset"))
    try:
        token = find_token(settings, chain, asset)
    except PairwardenError:
        quoted.check_route(chain, asset, None, payee)  # a switched asset is the more telling refusal
        raise
    terms = Terms(token, payee, int(units))
    quoted.check_route(chain, asset, token.symbol, payee)
    quoted.check_amount(terms.amount)
    return terms


def _unsupported(problem: str) -> PairwardenError:
    return PairwardenError(
        "UNSUPPORTED_PAYMENT",
        f"The x402 terms {problem}. Nothing was signed.",
        next_step="Choose another seller.",
    )
