"""Moving tokens. Whether to pay is decided above this layer.

way        the interface of a way to pay, and of the payment that it signs
rails      which way pays which terms, and the stored types of payment
offers     choosing among a seller's x402 offers
x402       that protocol's headers, on any chain
evm/       x402 and token transfers on EVM chains
by_hand    whatever a person must pay
"""
