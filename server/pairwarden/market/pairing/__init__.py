"""Pairing with a machine, and the token that comes of it."""
