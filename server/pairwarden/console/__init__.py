"""The owner's web console: pages in, one call down to `pairwarden.owner`, HTML out."""
