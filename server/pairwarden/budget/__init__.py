"""What may be spent: money, policies, limits, the ledger and the owner's approvals."""
