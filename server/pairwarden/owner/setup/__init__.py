"""What `pairwarden init` asks and saves. `steps.py` has the order, and each step fills in a `Draft`."""
