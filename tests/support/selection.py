"""Which tests a shorter run takes."""

from collections import defaultdict

QUICK_FROM_EACH_FILE = 5

_STARTS_A_PROGRAM = {"live", "shared_sandbox", "running_chain", "_postgres_server"}


def runs_in_process(test):
    return not (_STARTS_A_PROGRAM & set(test.fixturenames) or test.get_closest_marker("slow"))


def quick(tests):
    """A spread of each file's tests that start no program, and those that stand for a part which has none."""
    by_file = defaultdict(list)
    for test in filter(runs_in_process, tests):
        by_file[test.path].append(test)
    chosen = {test for found in by_file.values() for test in spread(found, QUICK_FROM_EACH_FILE)}
    return [test for test in tests if test in chosen or test.get_closest_marker("quick")]


def spread(things, most):
    """Evenly from first to last, and the same ones each time."""
    return things if len(things) <= most else [things[place * len(things) // most] for place in range(most)]
