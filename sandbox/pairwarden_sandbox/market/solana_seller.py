"""What a seller on Solana asks for. These facts need no Solana library."""

from pairwarden_sandbox.store import Json

NETWORK = "solana:EtWTRABZaYq6iMfeYKouRu166VU2xqa1"  # devnet
MINT = "4zMMC9srt5Ri5X14GAgXhaHii3GnPAEERYPJgZJDncDU"  # its USDC
PAYEE = "SandboxPayee1111111111111111111111111111111"
FEE_PAYER = "SandboxFees11111111111111111111111111111111"


def offer(units: int) -> Json:
    """One entry of x402's `accepts`."""
    return {
        "scheme": "exact",
        "network": NETWORK,
        "amount": str(units),
        "asset": MINT,
        "payTo": PAYEE,
        "maxTimeoutSeconds": 300,
        "extra": {"feePayer": FEE_PAYER},
    }
