"""Runs the named benchmarks, or all, and prints a Markdown table. The exit code says whether every target was met."""

import importlib
import sys

GROUPS = (
    "startup",
    "calls",
    "paid_calls",
    "orders",
    "solana",
    "results",
    "discovery",
    "official_cli",
    "growth",
    "fleet",
    "contention",
    "capacity",
    "bounds",
)
COLUMNS = ("Measure", "Pairwarden", "Baseline", "Ratio", "Target", "")


def main(chosen):
    if unknown := set(chosen) - set(GROUPS):
        sys.exit(f"No benchmark is named {unknown.pop()}. There are: {', '.join(GROUPS)}.")
    all_met, shown = True, None
    for name in chosen or GROUPS:
        group = importlib.import_module(f"benchmarks.{name}")
        if (columns := getattr(group, "COLUMNS", COLUMNS)) != shown:
            print(f"\n| {' | '.join(shown := columns)} |\n|{' --- |' * len(columns)}")
        for row in group.measure():
            print(row.markdown(), flush=True)
            all_met &= row.met
    return 0 if all_met else 1


sys.exit(main(sys.argv[1:]))
