"""Subscriptions to devices' events."""
