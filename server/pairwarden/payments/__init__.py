"""Moving tokens, and knowing what became of them. Whether to pay is decided above this layer.

status             what may happen to a payment, and what a look at the chain can show
payment, records   the record of one, and its row
method, methods    the interface of a payment method; which one pays which terms
sender             signs in nonce order, and broadcasts
tracking           asks the chain
cancellation       takes a transfer's nonce away from it
manual_resolution  the owner's word, where no proof can be had
offers, x402       choosing among a seller's x402 offers; that protocol's headers
evm/, solana/      x402 and token transfers on each kind of chain
by_hand            whatever a person must pay
"""
