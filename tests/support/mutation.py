"""A pytest plugin for `scripts.mutate`, which starts pytest once for each mutant."""

import gc
import importlib
import os

from tests.support.selection import spread

MOST_TESTS = "MOST_TESTS_FOR_A_MUTANT"

_IMPORTED_LATE = ("alembic.command", "alembic.config", "alembic.op", "coincurve", "eth_account", "jsonschema", "rlp")


def pytest_configure(config):
    if "__mutmut_" in os.environ.get("MUTANT_UNDER_TEST", "") and MOST_TESTS in os.environ:
        config.args = spread(sorted(config.args), int(os.environ[MOST_TESTS]))


def pytest_collection_finish():
    """mutmut collects once before it forks, so no mutant pays for these again."""
    for module in _IMPORTED_LATE:
        importlib.import_module(module)
    gc.freeze()
