"""No files import in a circle. The direction of the layers is in pyproject.toml."""

from graphlib import CycleError, TopologicalSorter

import grimp
import pytest


def imports():
    """With those inside functions, and those for type checkers alone."""
    graph = grimp.build_graph("distsim", cache_dir=None)
    return {each: graph.find_modules_directly_imported_by(each) for each in graph.modules}


def test_no_files_import_in_a_circle():
    assert len([*TopologicalSorter(imports()).static_order()]) > 100


def test_a_circle_would_be_found():
    graph = imports()
    graph["distsim.estimators.state"].add("distsim.estimators.mean")
    with pytest.raises(CycleError):
        TopologicalSorter(graph).prepare()
