"""Prices as sellers publish them. The OpenAPI dialects use different units."""

import re
from contextlib import suppress
from decimal import Decimal
from typing import Any

from pairwarden.budget.money import DOLLAR_NAMES, dollar_tokens, find_any_token
from pairwarden.connections.descriptions.description import Price
from pairwarden.connections.descriptions.schemas import list_in, object_in
from pairwarden.connections.replies import objects_in
from pairwarden.errors import PairwardenError
from pairwarden.settings.model import Settings

MAX_OFFERS = 50

_NESTED, _FLAT = ("mode", "amount", "min", "max"), ("pricingMode", "price", "minPrice", "maxPrice")
_DOLLARS = re.compile(r" ?(?:US)?\$? ?([0-9]{1,12}(?:\.[0-9]{1,18})?|\.[0-9]{1,18}) ?(?:USDC?)?")
_BASE_UNITS = re.compile(r"[0-9]{1,40}")
_DECIMALS = {"usd": 2, "usdc": 6, "usdt": 6}  # a card payment is counted in cents


def published_price(info: dict[str, Any], settings: Settings) -> Price:
    """From `x-payment-info`: a price or a range is in dollars, and `offers` are in their token's base units."""
    nested = object_in(info, "price")
    fields, names = (nested, _NESTED) if nested else (info, _FLAT)
    mode, amount, least, most = (fields.get(name) for name in names)
    amount, least, most = map(_dollars, (amount, least, most))
    if str(fields.get("currency", "USD"))[:10].upper() in DOLLAR_NAMES and (nested or {amount, least, most} != {None}):
        if least is None and most is None:
            return Price(amount=amount, is_fixed=amount is not None and mode in (None, "fixed"))
        least = next(each for each in (least, amount, Decimal(0)) if each is not None)
        return Price(amount=least, most=None if most is None else max(most, least))
    offers = objects_in(list_in(info.get("offers"))[:MAX_OFFERS]) or [info]
    amounts = {amount for offer in offers if (amount := _offered(offer, settings)) is not None}
    varies = len(amounts) != 1 or any(offer.get("amount") is None for offer in offers)
    return Price(amount=min(amounts, default=None), is_fixed=not varies)


def asked_price(challenge: dict[str, Any], settings: Settings) -> Price:
    """From a 402. Other arguments may cost something else, so it is an estimate."""
    amounts = []
    for offer in objects_in(list_in(challenge.get("accepts"))[:MAX_OFFERS]):
        units = str(offer.get("amount", offer.get("maxAmountRequired")))
        if offer.get("scheme") == "exact" and _BASE_UNITS.fullmatch(units):
            with suppress(PairwardenError):
                token = find_any_token(settings, str(offer.get("network")), str(offer.get("asset")))
                amounts.append(token.dollars(int(units)))
    return Price(amount=min(amounts, default=None))


def _dollars(value: object) -> Decimal | None:
    text = f"{Decimal(str(value)):f}" if isinstance(value, float) else value
    match = _DOLLARS.fullmatch(str(text)) if isinstance(text, str | int) else None
    return Decimal(match[1]) if match else None


def _offered(offer: dict[str, Any], settings: Settings) -> Decimal | None:
    """None where the token is not known to be a dollar, since its units could mean anything."""
    units, currency = offer.get("amount"), offer.get("currency")
    if not (isinstance(units, str | int) and _BASE_UNITS.fullmatch(str(units)) and isinstance(currency, str)):
        return None
    currency = currency[:100].lower()
    known = (token.decimals for token in dollar_tokens(settings) if token.address.lower() == currency)
    decimals = next(known, _DECIMALS.get(currency))
    return None if decimals is None else Decimal(f"{units}e-{decimals}")
