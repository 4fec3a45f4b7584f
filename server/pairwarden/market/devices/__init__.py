"""Subscriptions to devices, and their events."""
