"""Paying on Solana. This face is light: the modules that need the `solana` extra are imported late."""

from pairwarden.payments.solana.availability import obstacle

__all__ = ["obstacle"]
