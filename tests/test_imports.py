"""No files import in a circle. The direction of the layers is in pyproject.toml."""

from graphlib import CycleError, TopologicalSorter

import grimp
import pytest

# These files are translated as one program, whose operations call each other as Python's own do:
# to compare two lists may call a method, which may compare two lists.
RUNTIME = "distsim.compiler.dynamic.runtime."


def imports():
    """With those inside functions, and those for type checkers alone."""
    graph = grimp.build_graph("distsim", cache_dir=None)
    found = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    for name, imported in found.items():
        if name.startswith(RUNTIME):
            found[name] = {other for other in imported if not other.startswith(RUNTIME)}
    return found


def test_no_files_import_in_a_circle():
    assert len([*TopologicalSorter(imports()).static_order()]) > 100


def test_a_circle_would_be_found():
    graph = imports()
    graph["distsim.estimators.state"].add("distsim.estimators.mean")
    with pytest.raises(CycleError):
        TopologicalSorter(graph).prepare()
