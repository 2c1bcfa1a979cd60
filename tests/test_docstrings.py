"""The examples in docstrings run, and print what they say."""

import doctest
import importlib
import inspect
import pkgutil
import sys

import pytest
from mpi_launch import run_ranks
from scipy.sparse.linalg import LinearOperator

import adaptive_hss
from adaptive_hss import plot, problems

ON_RANKS = """
import doctest, importlib, sys
outcome = doctest.testmod(importlib.import_module(sys.argv[1]))
sys.exit(outcome.failed or not outcome.attempted)
"""


def modules_with_examples():
    for found in pkgutil.walk_packages(adaptive_hss.__path__, "adaptive_hss."):
        spec = found.module_finder.find_spec(found.name)
        if spec.origin.endswith(".py") and ">>> " in spec.loader.get_source(found.name):
            yield found.name


@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_examples(name, tmp_path, monkeypatch):
    if "._parallel." in name:
        job = run_ranks(2, [sys.executable, "-c", ON_RANKS, name])
        assert job.returncode == 0, job.stdout + job.stderr
        return
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testmod(
        importlib.import_module(name), optionflags=doctest.NORMALIZE_WHITESPACE
    )
    assert outcome.attempted and not outcome.failed


def public_things():
    """Without the methods that SciPy documents for every LinearOperator."""
    for module in adaptive_hss, problems, problems.bem, plot:
        for thing in filter(callable, (getattr(module, name) for name in module.__all__)):
            yield thing
            for name, method in inspect.getmembers(thing, callable):
                is_ours = (getattr(method, "__module__", "") or "").startswith("adaptive_hss")
                if is_ours and not name.startswith("_") and not hasattr(LinearOperator, name):
                    yield method


def test_all_that_is_public_has_an_example():
    lacking = [x.__qualname__ for x in public_things() if ">>> " not in (inspect.getdoc(x) or "")]
    assert lacking == []
