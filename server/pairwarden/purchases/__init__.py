"""The one resumable purchase flow, which market orders and paid calls both go through.

    machine      the stages, the events, and what each stage means for the money
    transitions  carries one out: ledger, audit log and record
    repeats      which earlier purchase a call means
    admission    a new purchase, with its hold and approval
    flow         starts the work, waits for it, and hands over the outcome
    worker       runs a seller's steps under a lease
    attempt      the only writes that those steps can make
    setbacks     what a failure, or the passing of time, means
    settlement   the owner's word

A paid order waits for the disk three times: for its hold and lease, for its order id and sealed payment, and for its
result and spend. A crash leaves one of those. The next worker reads the remote state, and keeps the payment.
"""
