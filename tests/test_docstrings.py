"""The examples in docstrings run, and print what they say."""

import doctest
import importlib
import pkgutil

import pytest

import adaptive_hss


def modules_with_examples():
    for found in pkgutil.walk_packages(adaptive_hss.__path__, "adaptive_hss."):
        spec = found.module_finder.find_spec(found.name)
        if spec.origin.endswith(".py") and ">>> " in spec.loader.get_source(found.name):
            yield found.name


@pytest.mark.parametrize("name", list(modules_with_examples()))
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testmod(
        importlib.import_module(name), optionflags=doctest.NORMALIZE_WHITESPACE
    )
    assert outcome.attempted and not outcome.failed
