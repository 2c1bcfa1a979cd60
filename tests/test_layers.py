"""Imports point down the layers of docs/architecture.md."""

import ast
from pathlib import Path

import adaptive_hss

PACKAGE = Path(adaptive_hss.__file__).parent
LAYERS = [
    {"__main__", "_cli"},
    {"problems", "plot", "_readers"},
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


def test_nothing_imports_upward():
    upward = set()
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts) and node.module:
                target = node.module.split(".")[0]
                if DEPTH[target] < DEPTH[parts[0]]:
                    upward.add((".".join(parts), target))
    assert upward == set()
