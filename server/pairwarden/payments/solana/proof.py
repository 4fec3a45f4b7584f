"""The proof of a Solana transfer, in the form that peaq's own CLI sends to the market."""

from pairwarden.payments.terms import Terms
from pairwarden.text import amount_text, without_none


def market_proof(
    terms: Terms, *, chain: str, payer: str | None, token_mint: str | None, token_address: str | None
) -> dict[str, object]:
    """The chain and the token go back as the market named them. The payer of a payment by hand may be unknown."""
    return without_none(
        {
            "verificationMode": "recorded",
            "chain": "solana:mainnet" if chain.strip().lower() == "solana" else chain,
            "token": terms.currency,
            "tokenMint": token_mint,
            "tokenAddress": token_address,
            "payerAddress": payer,
            "payeeAddress": terms.payee,
            "amount": amount_text(terms.amount),
            "transactionSignature": terms.transaction,
        }
    )
