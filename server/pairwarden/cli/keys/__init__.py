"""`pairwarden keys`."""
