"""A seller's 402, on to the terms that we would sign and the header that we would send.

The input is the JSON itself. It is tried as a body, and as a header, for which it is encoded here.
"""

import base64
import json
import re
from decimal import Decimal
from fractions import Fraction
from types import SimpleNamespace
from typing import Any, cast

from fuzz.support.words import JSON_VALUES
from pairwarden.budget.money import DOLLAR_TOKENS, SOLANA_TOKENS
from pairwarden.context import AgentContext
from pairwarden.errors import PairwardenError
from pairwarden.http import Http, Reply
from pairwarden.payments import methods, offers, x402
from pairwarden.payments.terms import Quoted, Terms
from pairwarden.settings.model import Settings
from pairwarden.text import parse_json

_USDC, _PAYEE = "0x833589fCD6eDb6E08f4c7C32D4f71b54bdA02913", "0x209693Bc6afc0C5328bA36FaF03C514EF312287C"
_BASE = {
    "scheme": "exact",
    "network": "eip155:8453",
    "asset": _USDC,
    "payTo": _PAYEE,
    "maxTimeoutSeconds": 60,
    "extra": {"name": "USD Coin", "version": "2"},
}
_TEST_NET = _BASE | {"network": "base-sepolia", "asset": "0x036CbD53842c5426634e7929541eC2318f3dCF7e"}
_SOLANA = _BASE | {
    "network": "solana:5eykt4UsFv8P8NJdTREpY1vzqKqZKvdp",
    "asset": SOLANA_TOKENS[0].address,
    "payTo": SOLANA_TOKENS[1].address,
    "extra": {"feePayer": SOLANA_TOKENS[2].address, "memo": "order 7"},
}
SEEDS = [
    json.dumps(challenge, separators=(",", ":"), ensure_ascii=False)
    for challenge in (
        {"x402Version": 1, "accepts": [_BASE | {"network": "base", "maxAmountRequired": "10000"}]},
        {
            "x402Version": 2,
            "resource": {"url": "https://seller.example/a?b=~", "description": "天気予報"},
            "accepts": [_BASE | {"amount": "500"}],
            "extensions": {"payment-identifier": {"info": {"required": True}}},
        },
        {"x402Version": 2, "accepts": [_SOLANA | {"amount": "20000"}]},
        {"x402Version": 2, "accepts": [_TEST_NET | {"amount": "1"}, _BASE | {"amount": "2000000"}]},
        {"success": True, "transaction": "0x12", "network": "base"},
    )
]
WORDS = [
    *JSON_VALUES,
    *(
        '"amount":"1",',
        '"amount":1,',
        '"mppx"',
        '"upto"',
        '"solana-devnet"',
        '"eip155:1"',
        "8453",
        f'"{_USDC.lower()}"',
    ),
    *('"assetTransferMethod":"permit2",', f'"verifyingContract":"{_PAYEE}",', '"resource":[],', '"extensions":1,'),
]

_QUOTE = Quoted(amount=Decimal(1), chain="base", token_address=_USDC, payee=_PAYEE)
_DOLLARS = {(token.chain, token.address) for token in (*DOLLAR_TOKENS, *SOLANA_TOKENS)}
_PAYLOAD = {"signature": "0x00"}
# Reading terms needs no keys, records or network, and would fail here if it came to use them.
_SETTINGS = Settings.model_validate({"chains": {"solana": {"rpc_url": "http://127.0.0.1"}}})
_CONTEXT = cast(AgentContext, SimpleNamespace(settings=_SETTINGS, http=Http))


def check(data: bytes) -> None:
    as_it_is = {"payment-required": data.decode("latin-1"), "payment-response": data.decode("latin-1")}
    x402.challenge_in(Reply("seller", 402, as_it_is, data))
    assert isinstance(x402.settlement_in(Reply("seller", 200, as_it_is, b"")), dict)
    x402.asks_for_mpp(data.decode("latin-1"))

    try:
        sent = parse_json(data)
    except ValueError:
        sent = None
    sent = sent if isinstance(sent, dict) else None
    for header in (base64.b64encode(data), base64.urlsafe_b64encode(data).rstrip(b"=")):
        assert x402.decode(header.decode()) == sent

    challenge = x402.challenge_in(Reply("seller", 402, {"payment-required": base64.b64encode(data).decode()}, b""))
    assert challenge == (sent if sent and "accepts" in sent else None)
    if challenge is not None:
        assert x402.challenge_in(Reply("seller", 402, {}, data)) == challenge
        _check_choice(challenge)


def _check_choice(challenge: dict[str, Any]) -> None:
    for terms in _payable(challenge, _QUOTE):
        assert terms.amount <= 1 and (terms.chain, terms.token_address, terms.payee) == ("base", _USDC, _PAYEE)
    if not (chosen := _payable(challenge, Quoted())):
        return
    readable = []
    for entry in challenge["accepts"]:
        if isinstance(entry, dict) and entry.get("scheme") == "exact":
            offer = x402.Offer(challenge, entry)
            try:
                readable.append(methods.read_offer(_CONTEXT, offer, Quoted()).terms)
            except PairwardenError:
                continue
            _check_terms(entry, readable[-1])
            _check_header(offer)
    assert all(terms in readable for terms in chosen)


def _payable(challenge: dict[str, Any], quote: Quoted) -> list[Terms]:
    try:
        return [method.terms for method in offers.payable(_CONTEXT, challenge, quote)]
    except PairwardenError as error:
        assert error.code in ("UNSUPPORTED_PAYMENT", "PRICE_CHANGED")
        shown = json.dumps(error.as_dict("no"), ensure_ascii=False, allow_nan=False)
        assert shown.isascii() or not re.search("[\u202e\ud800-\udfff]", shown)
        assert len(shown) < 2000
        return []


def _check_terms(entry: dict[str, Any], terms: Terms) -> None:
    """What the limits count is what the seller asked for, in a token that is worth a dollar."""
    assert (terms.chain, terms.token_address) in _DOLLARS
    assert str(terms.token_address).lower() == entry["asset"].lower()
    assert str(terms.payee).lower() == str(entry["payTo"]).lower()
    assert Fraction(terms.amount) * 10**6 == int(entry.get("amount", entry.get("maxAmountRequired"))) >= 0


def _check_header(offer: x402.Offer) -> None:
    header = offer.header(_PAYLOAD)
    payment = json.loads(base64.b64decode(header, validate=True).decode())
    assert x402.decode(header) == payment  # the proof for the market is read back from it
    assert payment["payload"] == _PAYLOAD
    if payment["x402Version"] == 1:
        assert (payment["scheme"], payment["network"]) == ("exact", offer.entry["network"])
    else:
        assert payment["accepted"] == offer.entry
