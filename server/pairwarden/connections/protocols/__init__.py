"""One adapter for each protocol."""
