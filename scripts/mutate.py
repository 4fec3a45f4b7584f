"""Mutation testing of the purchase, budget and payment code: `python -m scripts.mutate [MODULE...]`.

It needs the `mutation` extra, and works on a copy in build/mutation. It fails if a mutant survives that
tests/money/surviving_mutants.toml does not explain. A MODULE is a pattern such as `purchases.machine` or `budget.*`.

Most mutants die in a small sample of the tests that reach them. Only the unexplained rest then meet all of those.
"""

import os
import shutil
import subprocess
import sys
import tomllib
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

import tomlkit

from tests.support.mutation import MOST_TESTS

ROOT = Path(__file__).resolve().parents[1]
COPY = ROOT / "build" / "mutation"
EXPLAINED = ROOT / "tests" / "money" / "surviving_mutants.toml"
SAMPLE = 30

# A mutant lives only in mutmut's own process, so only tests that start no server of their own can meet it.
TESTS = [
    *("tests/money", "tests/wallet", "tests/solana/test_solana_calls.py", "tests/solana/test_solana_orders.py"),
    *("tests/owner/test_approvals.py", "tests/owner/test_approval_binding.py", "tests/owner/test_settling.py"),
    *("tests/owner/test_waiting.py", "tests/store/test_overall_limit.py", "tests/market/test_escrow.py"),
    *("tests/market/test_policy_rules.py", "tests/market/test_policy_refusals.py"),
    *("tests/market/test_estimates.py", "tests/market/test_unpaid_orders.py"),
    *(
        "tests/connections/test_x402.py",
        "tests/connections/test_calls.py",
        "tests/connections/test_agentpmt_credits.py",
    ),
]
SETTINGS = {
    "source_paths": ["src"],
    "only_mutate": [f"src/pairwarden/{package}/*" for package in ("purchases", "budget", "payments")],
    # Comparisons, arithmetic, conditions and constants. The other kinds change wording, or pass a None that mypy finds.
    "disable_mutation_types": ["string", "argument", "assignment", "lambda"],
    "pytest_add_cli_args": ["-p", "tests.support.mutation"],
    "pytest_add_cli_args_test_selection": [*TESTS, "--in-process", "-k", "not modern"],
    "pytest_add_cli_args_stats_run": ["--numprocesses", "auto"],
    "pytest_add_cli_args_clean_run": ["--collect-only"],  # the run that maps tests to functions has passed
    "process_isolation": "forkserver",  # a plain fork would inherit statements that unmutated code has cached
    "track_dependencies": False,
    "timeout_multiplier": 3.0,
    "timeout_constant": 5.0,
    "use_git_change_detection": False,
}


class Survivor(NamedTuple):
    """Known by its function and its changed line, since mutmut's own numbers shift with every edit."""

    name: str
    function: str
    line: str


def make_copy():
    for source, target in (("server", "src"), ("tests", "tests")):
        left_out = shutil.ignore_patterns("__pycache__", "node_modules")
        shutil.copytree(ROOT / source, COPY / target, ignore=left_out, dirs_exist_ok=True)
    project = tomlkit.parse((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    project["tool"]["mutmut"] = SETTINGS
    (COPY / "pyproject.toml").write_text(tomlkit.dumps(project), encoding="utf-8")


def mutmut(*arguments, environ=None, **options):
    command = [sys.executable, "-m", "mutmut", *arguments]
    return subprocess.run(command, cwd=COPY, env=os.environ | (environ or {}), check=True, text=True, **options)


def survivors(patterns):
    os.chdir(COPY)
    from mutmut.mutation.diff_apply import get_diff_for_mutant

    for line in mutmut("results", capture_output=True).stdout.splitlines():
        name, _, status = line.strip().partition(": ")
        if status in ("survived", "no tests") and any(fnmatch(name, pattern) for pattern in patterns or ["*"]):
            added = [row[1:].strip() for row in get_diff_for_mutant(name).splitlines()[2:] if row.startswith("+")]
            function = name.removeprefix("pairwarden.").partition("__mutmut")[0]
            function = function.replace(".xǁ", ".").replace("ǁ", ".").replace(".x_", ".")
            yield Survivor(name, function, " ".join(added) or "(removed)")


def unexplained(patterns):
    explained = tomllib.loads(EXPLAINED.read_text(encoding="utf-8"))
    return [found for found in survivors(patterns) if found.line not in explained.get(found.function, {})]


def main(modules):
    make_copy()
    patterns = [f"pairwarden.{module}.*" for module in modules]
    mutmut("run", *patterns, environ={MOST_TESTS: str(SAMPLE)})
    if left := unexplained(patterns):
        mutmut("run", *(survivor.name for survivor in left))
        left = unexplained(patterns)
    for survivor in left:
        print(f"{survivor.function}\n    {survivor.line}")
    print(f"{len(left)} surviving mutants are not explained.")
    return 1 if left else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
