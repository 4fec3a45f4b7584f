"""Runs many schedules of the simulation, and prints what they covered. The exit code says whether every rule held."""

import argparse
import gc
import os
import sys
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor

from tests.simulation.stage import open_stage
from tests.simulation.world import simulate

BATCH = 100


def run_batch(seeds):
    covered, failures = defaultdict(Counter), {}
    with open_stage() as stage:
        gc.freeze()  # or each collection walks every imported module
        for seed in seeds:
            report = simulate(stage, seed)
            for topic, counts in report.covered.items():
                covered[topic] += counts
            if report.violations:
                failures[seed] = report.violations
    return covered, failures


def run_all(seeds, processes):
    covered, failures, started, cpu_before = defaultdict(Counter), {}, time.perf_counter(), _cpu_seconds()
    with ProcessPoolExecutor(processes) as pool:
        batches = [seeds[start : start + BATCH] for start in range(0, len(seeds), BATCH)]
        for batch_covered, batch_failures in pool.map(run_batch, batches):
            for topic, counts in batch_covered.items():
                covered[topic] += counts
            for seed, violations in batch_failures.items():
                print(f"Seed {seed} breaks: {violations}", flush=True)
            failures |= batch_failures
    for topic, counts in sorted(covered.items()):
        print(f"\n{topic.capitalize()} ({counts.total():,})")
        for name, count in counts.most_common():
            print(f"{count:>10,}  {name}")
    seconds, each = time.perf_counter() - started, 1000 * (_cpu_seconds() - cpu_before) / len(seeds)
    print(f"\n{len(seeds):,} schedules in {seconds:.0f} s ({each:.0f} ms of CPU each); {len(failures)} broke a rule.")
    return not failures


def replay(seed):
    with open_stage() as stage:
        report = simulate(stage, seed)
    print(report.schedule, *report.trace, report.violations or "Every rule held.", sep="\n")
    return not report.violations


def _cpu_seconds():
    return sum(os.times()[:4])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--schedules", type=int, default=10_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    parser.add_argument("--replay", type=int, metavar="SEED", help="run one schedule and print its trace")
    given = parser.parse_args()
    if given.replay is not None:
        return replay(given.replay)
    return run_all(range(given.first_seed, given.first_seed + given.schedules), given.processes)


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
