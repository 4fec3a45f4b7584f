"""The owner takes money out of a wallet: outside every budget, audited, and sent once.

- Its transfer is a payment like a purchase's, and goes through the same sender. It is sent only when the owner asks.
- Its request stays open until the owner has been shown how it ended. Until then the same request means that
  withdrawal, so running a killed command again moves nothing more.
- A freeze does not stop one. An owner who has frozen an agent must be able to empty its wallet without unfreezing.
"""
