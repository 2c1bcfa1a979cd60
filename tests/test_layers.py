"""Imports point down the layers of docs/architecture.md, and form no circle.

All imports count: also those inside functions, and those for type checking.
"""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import adaptive_hss

ROOT = "adaptive_hss"
LAYERS = [
    {"__main__", "_cli"},
    {"problems", "plot", "_readers"},
    {ROOT},  # the public names
    {"_solve", "_checkpoint"},
    {"_compression"},
    {"_matrix"},
    {"_storage"},
    {"_hss"},
    {"_operators"},
    {"_cluster_tree", "_group", "_mapping", "_outline", "_ownership", "_tree"},
    {"_dense"},
    {"_parallel"},
    {
        "_native",
        "_arguments",
        "_extras",
        "_face",
        "_files",
        "_random",
        "_types",
        "_version",
        "_warnings",
    },
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def import_graph(folder):
    """For each module or stub of the package in `folder`, those of the package that it imports."""
    paths = {}
    for path in [*folder.rglob("*.py"), *folder.rglob("*.pyi")]:
        parts = (ROOT, *path.relative_to(folder).with_suffix("").parts)
        paths[".".join(parts).removesuffix(".__init__")] = path, parts
    return {
        module: set(imported(ast.parse(path.read_text()), parts, paths)) & paths.keys()
        for module, (path, parts) in paths.items()
    }


def imported(tree, parts, modules):
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = ".".join(filter(None, [*parts[: -node.level], node.module]))
            for alias in node.names:
                submodule = f"{source}.{alias.name}"
                yield submodule if submodule in modules else source


def upward(graph):
    def depth(module):
        return DEPTH[module.split(".")[:2][-1]]

    return {(a, b) for a, targets in graph.items() for b in targets if depth(b) < depth(a)}


GRAPH = import_graph(Path(adaptive_hss.__file__).parent)


def test_nothing_imports_upward():
    assert upward(GRAPH) == set()


def test_there_is_no_circle():
    TopologicalSorter(GRAPH).prepare()  # its CycleError lists the modules of one


@pytest.mark.parametrize(
    "line",
    [
        "from ._solve import solve",
        "from . import _solve",
        "import adaptive_hss._solve",
        "from adaptive_hss._solve import solve",
        "from . import solve",
        "if TYPE_CHECKING: from ._solve import solve",
        "def late(): import adaptive_hss as hss",
    ],
)
def test_every_form_of_import_is_seen(tmp_path, line):
    (tmp_path / "__init__.py").write_text("from ._solve import solve")
    (tmp_path / "_solve.py").write_text("from ._tree import Tree")
    (tmp_path / "_tree.py").write_text(line)
    graph = import_graph(tmp_path)
    assert [source for source, _ in upward(graph)] == [f"{ROOT}._tree"]
    with pytest.raises(CycleError):
        TopologicalSorter(graph).prepare()
