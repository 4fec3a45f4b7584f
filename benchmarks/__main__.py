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
)


def main(chosen):
    if unknown := set(chosen) - set(GROUPS):
        sys.exit(f"No benchmark is named {unknown.pop()}. There are: {', '.join(GROUPS)}.")
    print("| Measure | Pairwarden | Baseline | Ratio | Target | |\n| --- | --- | --- | --- | --- | --- |")
    all_met = True
    for name in chosen or GROUPS:
        for row in importlib.import_module(f"benchmarks.{name}").measure():
            print(row.markdown(), flush=True)
            all_met &= row.met
    return 0 if all_met else 1


sys.exit(main(sys.argv[1:]))
