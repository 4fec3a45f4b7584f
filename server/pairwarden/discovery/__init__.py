"""Finding what the agent needs, and what it has bought, across the market and every connection."""
