"""The play EVM chain's node: its habits, its pool of transactions, and its JSON-RPC."""
