"""Tries what we assume of a market, and peaq does not promise. It uses a throw-away key, and never signs a payment."""
