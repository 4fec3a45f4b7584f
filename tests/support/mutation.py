"""A pytest plugin for `scripts.mutate`, which starts pytest once for each mutant.

mutmut names every test that enters the mutated function. This keeps those that run the changed line.
"""

import gc
import importlib
import json
import os
from contextlib import chdir
from pathlib import Path

import pytest
from coverage import Coverage

from tests.support.selection import spread

MOST_TESTS = "MOST_TESTS_FOR_A_MUTANT"
TESTS_BY_LINE = "tests_by_line.json"
LONGEST_TEST_SECONDS = 6  # on virtual time, a mutant that waits for ever spins

_QUICK = "tests/money/rules/"  # always in the sample
_IMPORTED_LATE = ("alembic.command", "alembic.config", "alembic.op", "coincurve", "eth_account", "jsonschema", "rlp")


def changed_lines(mutant, sign):
    """As they were with the sign `-`, and as they are in the mutant with `+`."""
    from mutmut.mutation.diff_apply import get_diff_for_mutant

    return [row[1:].strip() for row in get_diff_for_mutant(mutant).splitlines()[2:] if row.startswith(sign)]


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    if "__mutmut_" not in (mutant := os.environ.get("MUTANT_UNDER_TEST", "")):
        return
    config.option.timeout = LONGEST_TEST_SECONDS
    tests = _reaching(mutant, config.args) or config.args
    if MOST_TESTS in os.environ:  # mutmut lists the quickest first
        most = int(os.environ[MOST_TESTS])
        of_rules, others = ([test for test in tests if test.startswith(_QUICK) is quick] for quick in (True, False))
        tests = of_rules + others[: most // 3] + spread(sorted(others[most // 3 :]), most - most // 3)
    config.args = tests


def pytest_collection_finish():
    """mutmut collects once before it forks, so no mutant pays for these again."""
    for module in _IMPORTED_LATE:
        importlib.import_module(module)
    gc.freeze()


def pytest_runtest_setup(item):
    if measuring := Coverage.current():
        measuring.switch_context(item.nodeid)


def _reaching(mutant, tests):
    with chdir(".."):
        known = json.loads(Path(TESTS_BY_LINE).read_text(encoding="utf-8"))
        by_line = known["modules"].get(mutant.rpartition(".")[0], {})
        numbers = {number for line in changed_lines(mutant, "-") for number in by_line.get(line, ())}
    others = {test for number, test in enumerate(known["tests"]) if number not in numbers}
    return [test for test in tests if test not in others]
