"""The checks of `pairwarden doctor`. They make no key, sign nothing and spend nothing.

A check is an async generator of `Finding`s, and `examination.py` runs them in order.
"""
