import os
from pathlib import Path

import pytest

# Some tests run their own file on MPI ranks, which must find the shared helpers too.
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [os.environ.get("PYTHONPATH"), str(Path(__file__).parent)])
)


@pytest.fixture
def always_compressed(monkeypatch):
    """For tests of the methods that compress, at sizes where others would be chosen."""
    for condition in ("_may_store", "_needs_no_H", "_has_band"):
        monkeypatch.setattr(f"adaptive_hss._solve.choice.{condition}", lambda *arguments: False)


@pytest.fixture(params=["by LU", "compressed"])
def either_way(request, monkeypatch):
    """A solver keeps a small array whole. Such a test also runs as if the array were large."""
    if request.param == "compressed":
        request.getfixturevalue("always_compressed")
