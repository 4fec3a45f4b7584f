"""What the owner can see and do. The command line and the web console both call this; no tool acts through it.

    overview           budgets, pairings, connections and whatever waits; from our own records alone
    spending           spending by hour or day, for a chart
    history            purchases, and one purchase with its timeline
    decisions          approve, deny, freeze and unfreeze
    manual_resolution  resolve, pay and release
    refunds            ask for a refund, and count it once the chain or the owner confirms it
    market_check       tries what we assume of the market, with a throw-away key
    pairings           rotate, change, pause, resume and revoke
    audit_log          page through, verify and export the audit log
    wording            records in words for a person

Every function takes the `Runtime`. `agent=None` means all agents. What comes back may hold a seller's
or the model's text, which whoever shows it must keep as text.
"""
