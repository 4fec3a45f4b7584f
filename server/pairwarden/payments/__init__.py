"""Moving tokens: x402 authorizations and ERC-20 transfers. Whether to pay is decided above this layer."""
