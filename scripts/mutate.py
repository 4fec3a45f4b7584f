"""Mutation testing of the purchase, budget and payment code: `python -m scripts.mutate [MODULE...]`.

It needs the `mutation` extra, and works on a copy in build/mutation. It fails if a mutant survives that
tests/money/surviving_mutants.toml does not explain. A MODULE is a pattern such as `purchases.machine` or `budget.*`.
"""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import tomlkit

ROOT = Path(__file__).resolve().parents[1]
COPY = ROOT / "build" / "mutation"
EXPLAINED = ROOT / "tests" / "money" / "surviving_mutants.toml"

# A mutant lives only in mutmut's own process, so only tests that start no server of their own can meet it.
TESTS = [
    *("tests/money", "tests/wallet/test_budgets.py", "tests/wallet/test_ledger_periods.py"),
    *("tests/owner/test_approvals.py", "tests/owner/test_approval_binding.py", "tests/owner/test_settling.py"),
    *("tests/market/test_policy_rules.py", "tests/market/test_policy_refusals.py"),
    *("tests/connections/test_x402.py", "tests/connections/test_calls.py", "tests/solana/test_solana_calls.py"),
]
SETTINGS = {
    "source_paths": ["src"],
    "only_mutate": [f"src/pairwarden/{package}/*" for package in ("purchases", "budget", "payments")],
    # Comparisons, arithmetic, conditions and constants. The other kinds change wording, or pass a None that mypy finds.
    "disable_mutation_types": ["string", "argument", "assignment", "lambda"],
    "pytest_add_cli_args_test_selection": [*TESTS, "--in-process", "-k", "not modern"],
    "use_git_change_detection": False,
}


def make_copy():
    for source, target in (("server", "src"), ("tests", "tests")):
        left_out = shutil.ignore_patterns("__pycache__", "node_modules")
        shutil.copytree(ROOT / source, COPY / target, ignore=left_out, dirs_exist_ok=True)
    project = tomlkit.parse((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    project["tool"]["mutmut"] = SETTINGS
    (COPY / "pyproject.toml").write_text(tomlkit.dumps(project), encoding="utf-8")


def survivors():
    """Each as its function and its changed line. mutmut's own numbers shift with every edit."""
    os.chdir(COPY)
    from mutmut.mutation.diff_apply import get_diff_for_mutant

    results = subprocess.run([sys.executable, "-m", "mutmut", "results"], capture_output=True, text=True, check=True)
    for line in results.stdout.splitlines():
        name, _, status = line.strip().partition(": ")
        if status in ("survived", "no tests"):
            added = [row[1:].strip() for row in get_diff_for_mutant(name).splitlines()[2:] if row.startswith("+")]
            function = name.removeprefix("pairwarden.").partition("__mutmut")[0]
            yield function.replace(".xǁ", ".").replace("ǁ", ".").replace(".x_", "."), " ".join(added) or "(removed)"


def main(modules):
    make_copy()
    patterns = [f"pairwarden.{module}.*" for module in modules]
    subprocess.run([sys.executable, "-m", "mutmut", "run", *patterns], cwd=COPY, check=True)
    explained = tomllib.loads(EXPLAINED.read_text(encoding="utf-8"))
    found = list(survivors())
    unexplained = [(function, line) for function, line in found if line not in explained.get(function, {})]
    for function, line in unexplained:
        print(f"{function}\n    {line}")
    print(f"{len(found)} mutants survived, and {len(unexplained)} of them are not explained.")
    return 1 if unexplained else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
