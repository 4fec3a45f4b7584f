"""How each service wants to be paid: on its quotes, and in a payment intent."""

from decimal import Decimal

from pairwarden_sandbox.chain import NETWORK, USDC, to_units
from pairwarden_sandbox.market.call import Call
from pairwarden_sandbox.market.service import Service, play_address
from pairwarden_sandbox.store import Json
from pairwarden_sandbox.x402 import encode_header

TRANSFER_RAILS = ("wallet", "wdk-usdt-transfer")
ESCROW_RAILS = ("escrow", "onchain-escrow")
_EXPENSIVE_OFFER_FACTOR = 9


def recommendation(call: Call, service: Service) -> Json:
    if service.free:
        return {"defaultRail": "not-required", "supportedRails": ["not-required"], "required": False}
    rails = {
        "defaultRail": service.rails[0],
        "supportedRails": service.rails,
        "required": not service.says_not_required,
    }
    return rails | _destination(call, service, service.rails[0])


def _destination(call: Call, service: Service, rail: str) -> Json:
    if rail == "x402":
        if "base" not in service.networks:
            return call.world.solana.destination()
        if service.token_as_contract:
            return {"chain": NETWORK, "token": USDC, "walletAddress": service.payee}
        return {"chain": NETWORK, "token": "USDC", "tokenAddress": USDC, "payeeAddress": service.payee}
    if rail == "external":
        return {} if service.handoff else {"chain": NETWORK, "token": "USDC", "walletAddress": service.payee}
    if rail not in TRANSFER_RAILS + ESCROW_RAILS:
        return {"externalUrl": f"https://pay.{service.provider_key}.example/checkout"}
    if service.chain and service.chain.startswith("solana"):
        return call.world.solana.destination()
    chain = call.knobs.transfer_chain
    return {
        "chain": service.chain or f"eip155:{chain.chain_id}",
        "token": chain.token,
        "tokenAddress": chain.token_address,
        "payeeAddress": service.payee,
        **({"escrowAddress": play_address("escrow")} if rail in ESCROW_RAILS else {}),
    }


def intent_rail(call: Call, service: Service, rail: str, price: Decimal) -> tuple[Json, list[Json]]:
    """A payment intent's `rail`, and the x402 offers that may then be paid."""
    terms = call.knobs.terms
    amount = price if terms.amount is None else terms.amount
    details = {"type": rail, **_destination(call, service, rail)}
    if rail == "x402":
        resource = f"{call.base_url}providers/{service.id}"
        offers = _offers(call, service, to_units(amount), resource)
        return {**details, "metadata": _x402_metadata(call, service, offers, resource)}, offers
    if "tokenAddress" in details:
        decimals = call.knobs.transfer_chain.decimals
        details |= _given(chain=terms.chain, tokenAddress=terms.asset, payeeAddress=terms.payee)
        if terms.place != "none":
            details["metadata"] = {"rawAmount": str(to_units(amount, decimals)), "tokenDecimals": decimals}
    elif "tokenMint" in details:
        details |= _given(chain=terms.chain, tokenMint=terms.asset, payeeAddress=terms.payee)
    return details, []


def _offers(call: Call, service: Service, units: int, resource: str) -> list[Json]:
    terms = call.knobs.terms
    changes = _given(network=terms.chain, asset=terms.asset, payTo=terms.payee) | terms.offer
    prices = [units * _EXPENSIVE_OFFER_FACTOR, units] if terms.dear_offer_first else [units]
    return [
        call.world.solana.offer(price, version=terms.version, resource=resource)
        | (changes if "base" not in service.networks else {})
        if network == "solana"
        else call.world.x402.offer(price, service.payee, version=terms.version, resource=resource) | changes
        for price in prices
        for network in service.networks
    ]


def _x402_metadata(call: Call, service: Service, offers: list[Json], resource: str) -> Json:
    terms = call.knobs.terms
    about = {"resource": {"url": resource, "description": service.name, "mimeType": "application/json"}}
    challenge = {"x402Version": terms.version, "accepts": offers, **(about if terms.version == 2 else {})}
    match terms.place:
        case "request":
            mpp = {"wwwAuthenticate": 'Payment method="solana"'} if service.provider_key == "pay-sh" else {}
            return {"paymentRequest": {"statusCode": 402, "paymentRequired": encode_header(challenge), **mpp}}
        case "metadata":
            return {"paymentRequired": encode_header(challenge)}
        case "accepts":
            return challenge
        case "none":
            return {"paymentRequest": {"statusCode": 503, "bodyError": "The provider is not taking payments."}}


def _given(**values: str | None) -> Json:
    return {name: value for name, value in values.items() if value is not None}
