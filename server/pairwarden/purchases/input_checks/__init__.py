"""What the market and the connections share to check input against a seller's rules, before it is paid for."""
