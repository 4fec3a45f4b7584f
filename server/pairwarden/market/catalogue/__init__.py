"""What the market sells: services, their contracts, and quotes."""
