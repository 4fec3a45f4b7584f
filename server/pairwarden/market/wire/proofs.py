"""Proofs of payment, in the form that peaq's own CLI sends."""

import hashlib

from pairwarden.budget.money import Token
from pairwarden.market.wire.pricing import Destination
from pairwarden.payments import x402
from pairwarden.payments.method import PaymentHeader, TransferProof
from pairwarden.payments.terms import Terms
from pairwarden.settings.chains import chain_id, is_solana
from pairwarden.text import amount_text, without_none

REFERENCE_DIGITS = 24


def caip2(chain: str) -> str:
    if (number := chain_id(chain)) is not None:
        return f"eip155:{number}"
    return "solana:mainnet" if chain.strip().lower() == "solana" else chain.strip()


def x402_proof(header: PaymentHeader, terms: Terms, service_id: str) -> dict[str, object]:
    signed = x402.decode(header.value) or {}
    offer = signed.get("accepted") or {"network": signed.get("network"), "asset": terms.token_address}  # version 1
    digest = hashlib.sha256(header.value.encode()).hexdigest()[:REFERENCE_DIGITS]
    about = {name: str(value) for name in ("network", "asset", "amount") if (value := offer.get(name)) is not None}
    return {
        "payment": {"paymentSignature": header.value},
        "paymentReference": f"x402:{offer.get('network')}:{digest}",
        "metadata": {"headerName": header.name, **about, "serviceId": service_id},
    }


def transfer_proof(
    proof: TransferProof, terms: Terms, named: Destination, wallet: str, token: Token | None
) -> dict[str, object]:
    """The token goes back as the market `named` it. The payer of a payment by hand may be unknown."""
    shared = {
        "verificationMode": "recorded",
        "chain": caip2(named.chain) if named.chain else terms.rail,
        "token": named.token or terms.currency,
        "tokenMint": named.token_mint,
        "amount": amount_text(terms.amount),
    }
    if is_solana(named.chain):
        parties = {"payerAddress": proof.payer, "payeeAddress": terms.payee, "tokenAddress": named.token_address}
        return without_none(shared | parties | {"transactionSignature": proof.transaction})
    units = proof.base_units if proof.base_units is not None or token is None else token.base_units(terms.amount)
    return shared | {
        "tokenAddress": terms.token_address,
        "payerAddress": proof.payer or wallet,
        "payeeAddress": terms.payee or terms.rail,
        "transactionHash": proof.transaction,
        "tokenDecimals": token and token.decimals,
        "rawAmount": None if units is None else str(units),
    }
