"""The one resumable purchase flow, which market orders and paid calls both go through.

    machine            the stages, and the events between them
    next_action        the one pure function that says what comes next
    transitions        carries out a change of stage or of payment: ledger, audit log and record
    repeats            which earlier purchase a call means
    admission          a new purchase, with its hold and approval
    flow               starts the work, waits for it, and hands over the outcome
    worker             does what `next_action` says, under a lease
    attempt            the only writes that a seller's steps can make
    recovery           the actions that end a purchase or put it off
    errors             what the caller is then told
    manual_resolution  the owner's word

A paid order waits for the disk three times: for its hold and lease, for its order id and sealed payment, and for its
result and spend. A crash leaves one of those. The next worker reads the remote state, and keeps the payment.
"""
