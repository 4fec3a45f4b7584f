"""`pairwarden demo`."""
