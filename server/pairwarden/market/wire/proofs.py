"""The proof of a transfer, in the form that peaq's own CLI sends for its chain."""

from pairwarden.market.wire.pricing import Destination
from pairwarden.payments.method import TransferProof
from pairwarden.payments.terms import Terms
from pairwarden.settings.chains import is_solana
from pairwarden.text import amount_text, without_none


def transfer_proof(proof: TransferProof, terms: Terms, named: Destination, wallet: str) -> dict[str, object]:
    """The chain and the token go back as the market `named` them. The payer of a payment by hand may be unknown."""
    shared = {"verificationMode": "recorded", "token": terms.currency, "amount": amount_text(terms.amount)}
    if named.chain and is_solana(named.chain):
        chain = "solana:mainnet" if named.chain.strip().lower() == "solana" else named.chain
        token = {"chain": chain, "tokenMint": named.token_mint, "tokenAddress": named.token_address}
        parties = {"payerAddress": proof.payer, "payeeAddress": terms.payee}
        return without_none(shared | token | parties | {"transactionSignature": proof.transaction})
    return {
        **shared,
        "chain": named.chain or terms.rail,
        "tokenAddress": terms.token_address,
        "payerAddress": proof.payer or wallet,
        "payeeAddress": terms.payee or terms.rail,
        "transactionHash": proof.transaction,
        **({} if proof.base_units is None else {"rawAmount": str(proof.base_units)}),
    }
