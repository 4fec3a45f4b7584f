"""import-linter's contract finds cycles between packages. It does not see one that passes through an `__init__`."""

from graphlib import CycleError, TopologicalSorter

import grimp
import pytest


def test_no_module_imports_itself_in_a_circle():
    """Imports for type checking and inside functions count."""
    graph = grimp.build_graph("pairwarden", "pairwarden_signing", "pairwarden_sandbox", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert "pairwarden.runtime" in imports["pairwarden.transports.stdio.server"]  # only under TYPE_CHECKING
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as cycle:
        pytest.fail(" imports ".join(reversed(cycle.args[1])))
