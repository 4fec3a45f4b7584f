"""What pyproject.toml declares. `scripts/test-lowest` tries its lowest versions."""

import sys
import tomllib
from importlib.metadata import packages_distributions

import grimp
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.peers import ROOT

OURS = ("pairwarden", "pairwarden_signing", "pairwarden_sandbox")
USERS_EXTRAS = ("postgres", "ows", "solana", "notify")


def test_every_package_that_the_source_imports_is_declared():
    """One that only comes along with another can vanish in that one's next release."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = (each for extra in USERS_EXTRAS for each in project["optional-dependencies"][extra])
    requirements = [Requirement(each) for each in (*project["dependencies"], *extras)]
    declared = {canonicalize_name(each.name) for each in requirements}
    graph = grimp.build_graph(*OURS, include_external_packages=True, cache_dir=None)
    imported = {module.partition(".")[0] for module in graph.modules} - {*OURS, *sys.stdlib_module_names}
    assert graph.find_modules_that_directly_import("pytest") == {"pairwarden.pytest_plugin"}  # which only pytest loads
    imported -= {"pytest", "compression"}  # the second is in the standard library from Python 3.14
    providers = packages_distributions()

    assert "httpx" in imported
    assert {name for name in imported if declared.isdisjoint(map(canonicalize_name, providers.get(name, ())))} == set()
