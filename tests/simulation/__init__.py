"""A seeded simulation: the production code, through an MCP client, against the sandbox, with a fault at any step.

    schedule   what a seed decides before the run: limits, the market's habits, what is wanted, what may go wrong
    stage      the home folder and database, made once and reset for each schedule
    server     one life of a server process, which can die at any write or request
    weather    the network, and every fault
    shopper    a model that wants one thing, and repeats its call as the answers tell it to
    owner      a person who steps in at any moment, and follows our advice to the letter
    last_word  what the owner has said about the pairing, and the rule that nothing is bought against it
    outsiders  an editor of pairings at the market, odd lists of pairings, and a second computer with the agent's key
    computer   a disk that fills up, and backups that are restored in the middle of purchases
    evm        the EVM chain's finality, and its node's troubles; `solana` is the same for Solana
    wallet     the rules for what leaves the wallet, with the chain as the judge
    auditor    the rules, checked against the sandbox's own books
    world      puts them together: `simulate(stage, seed)`

`python -m benchmarks.simulate --replay SEED` prints a schedule's trace.
"""
