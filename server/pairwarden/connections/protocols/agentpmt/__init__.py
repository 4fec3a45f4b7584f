"""AgentPMT: tools, workflows and jobs behind wallet signatures, paid for with prepaid credits.

adapter      the protocol as the connection tools see it
actions      the fixed capabilities, and how each is signed and sent
catalogue    the tools on sale, and their prices
session      the session nonce, and the signed envelope around a call
invocation   the steps of a tool call, the only thing that spends credits
credits      which credits the ledger has counted already
replies      its errors, and the secrets inside its results
"""
