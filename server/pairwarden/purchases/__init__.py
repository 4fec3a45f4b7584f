"""The one resumable purchase flow, which market orders and paid calls both go through.

    admission   finds the purchase that a call means, or admits a new one with its hold and approval
    flow        starts the work, waits for it, and hands over the outcome
    worker      runs a seller's steps under a lease, and decides what a failure means
    attempt     the only writes that a seller's steps can make
    settlement  what happens to the money, by the flow's findings or the owner's word

What a crash leaves behind: a row that says which request may have been sent, a hold, and any signed
payment. The next worker reads the remote state, and goes on with that same payment.
"""
