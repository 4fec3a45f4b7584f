"""Mutation testing of the purchase, budget and payment code: `python -m scripts.mutate [MODULE...]`.

It needs the `mutation` extra, and works on a copy in build/mutation. It fails if a mutant survives that
tests/money/surviving_mutants.toml does not explain. A MODULE is a pattern such as `purchases.machine` or `budget.*`.

Most mutants die in a small sample of the tests that reach them. Only the unexplained rest then meet all of those.
"""

import json
import os
import shutil
import subprocess
import sys
import tomllib
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

import tomlkit
from coverage import CoverageData

from tests.support.mutation import MOST_TESTS, TESTS_BY_LINE, changed_lines

ROOT = Path(__file__).resolve().parents[1]
COPY = ROOT / "build" / "mutation"
EXPLAINED = ROOT / "tests" / "money" / "surviving_mutants.toml"
SAMPLE = 24

# A mutant lives only in mutmut's own process, so only tests that start no server of their own can meet it.
TESTS = [
    *("tests/money", "tests/wallet", "tests/solana/test_solana_calls.py", "tests/solana/test_solana_orders.py"),
    *("tests/owner/test_approvals.py", "tests/owner/test_approval_binding.py", "tests/owner/test_manual_resolution.py"),
    *("tests/owner/test_waiting.py", "tests/store/test_overall_limit.py", "tests/market/test_escrow.py"),
    *("tests/market/test_policy_rules.py", "tests/market/test_policy_refusals.py", "tests/hosts/test_patience.py"),
    *(
        "tests/market/test_owners_word.py",
        "tests/market/test_anothers_hand.py",
        "tests/market/test_policy_properties.py",
    ),
    *("tests/market/test_estimates.py", "tests/market/test_unpaid_orders.py", "tests/owner/test_freeze.py"),
    *("tests/solana/test_solana_edges.py", "tests/solana/test_solana_nodes.py", "tests/owner/test_notifications.py"),
    *(
        "tests/connections/test_x402.py",
        "tests/connections/test_calls.py",
        "tests/connections/test_agentpmt_credits.py",
    ),
]
PACKAGES = ("purchases", "budget", "payments")
SELECTION = [*TESTS, "--in-process", "-k", "not modern"]
PLUGIN = ["-p", "tests.support.mutation"]
SETTINGS = {
    "source_paths": ["src"],
    "only_mutate": [f"src/pairwarden/{package}/*" for package in PACKAGES],
    # Comparisons, arithmetic, conditions and constants. The other kinds change wording, or pass a None that mypy finds.
    "disable_mutation_types": ["string", "argument", "assignment", "lambda"],
    "pytest_add_cli_args": PLUGIN,
    "pytest_add_cli_args_test_selection": SELECTION,
    "pytest_add_cli_args_stats_run": ["--numprocesses", "auto"],
    "pytest_add_cli_args_clean_run": ["--collect-only"],  # the run that maps tests to functions has passed
    "process_isolation": "forkserver",  # a plain fork would inherit statements that unmutated code has cached
    "track_dependencies": False,
    "timeout_multiplier": 3.0,
    "timeout_constant": 5.0,
    "use_git_change_detection": False,
}


class Mutant(NamedTuple):
    """Known by its function and its changed line, since mutmut's own numbers shift with every edit."""

    name: str
    survived: bool

    @property
    def function(self):
        function = self.name.removeprefix("pairwarden.").partition("__mutmut")[0]
        return function.replace(".xǁ", ".").replace("ǁ", ".").replace(".x_", ".")

    @property
    def line(self):
        return " ".join(changed_lines(self.name, "+")) or "(removed)"


def make_copy():
    for source, target in (("server", "src"), ("tests", "tests")):
        left_out = shutil.ignore_patterns("__pycache__", "node_modules")
        shutil.copytree(ROOT / source, COPY / target, ignore=left_out, dirs_exist_ok=True)
    project = tomlkit.parse((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    project["tool"]["mutmut"] = SETTINGS
    (COPY / "pyproject.toml").write_text(tomlkit.dumps(project), encoding="utf-8")


def map_lines_to_tests():
    """A line is known by its text, as mutmut's diffs give it, and a test by its number."""
    measured = ",".join(f"server/pairwarden/{package}/*" for package in PACKAGES)
    data = CoverageData(str(COPY / "coverage"))
    coverage = ["-m", "coverage", "run", f"--data-file={data.base_filename()}", f"--include={measured}"]
    coverage.append("--concurrency=thread,greenlet")  # SQLAlchemy runs each transaction in a greenlet
    subprocess.run([sys.executable, *coverage, "-m", "pytest", "-q", *PLUGIN, *SELECTION], cwd=ROOT, check=True)
    data.read()
    numbers = {test: number for number, test in enumerate(sorted(data.measured_contexts()))}
    modules = {}
    for file in map(Path, data.measured_files()):
        lines = file.read_text(encoding="utf-8").splitlines()
        by_line = modules[".".join(file.relative_to(ROOT / "server").with_suffix("").parts)] = {}
        for place, tests in data.contexts_by_lineno(str(file)).items():
            by_line.setdefault(lines[place - 1].strip(), []).extend(map(numbers.get, tests))
    (COPY / TESTS_BY_LINE).write_text(json.dumps({"tests": list(numbers), "modules": modules}), encoding="utf-8")


def mutmut(*arguments, environ=None, **options):
    command = [sys.executable, "-m", "mutmut", *arguments]
    return subprocess.run(command, cwd=COPY, env=os.environ | (environ or {}), check=True, text=True, **options)


def mutants():
    os.chdir(COPY)
    for line in mutmut("results", "--all", "true", capture_output=True).stdout.splitlines():
        name, _, status = line.strip().partition(": ")
        yield Mutant(name, status in ("survived", "no tests"))


def explanations():
    by_function = tomllib.loads(EXPLAINED.read_text(encoding="utf-8"))
    return {(function, line) for function, lines in by_function.items() for line in lines}


def unexplained(patterns):
    chosen = (mutant for mutant in mutants() if any(fnmatch(mutant.name, pattern) for pattern in patterns or ["*"]))
    explained = explanations()
    return [mutant for mutant in chosen if mutant.survived and (mutant.function, mutant.line) not in explained]


def outdated():
    """The explanations of mutants that the code no longer has."""
    explained = explanations()
    functions = {function for function, _ in explained}
    return sorted(explained - {(mutant.function, mutant.line) for mutant in mutants() if mutant.function in functions})


def main(modules):
    make_copy()
    map_lines_to_tests()
    patterns = [f"pairwarden.{module}.*" for module in modules]
    mutmut("run", *patterns, environ={MOST_TESTS: str(SAMPLE)})
    if left := unexplained(patterns):
        mutmut("run", *(survivor.name for survivor in left))
        left = unexplained(patterns)
    for survivor in left:
        print(f"{survivor.function}\n    {survivor.line}")
    print(f"{len(left)} surviving mutants are not explained.")
    needless = [] if modules else outdated()
    for function, line in needless:
        print(f"Remove the explanation of a mutant that no longer exists: {function}\n    {line}")
    return 1 if left or needless else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
