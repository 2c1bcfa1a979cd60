import os
from pathlib import Path

import pytest

# Some tests run their own file on MPI ranks, which must find the shared helpers too.
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [os.environ.get("PYTHONPATH"), str(Path(__file__).parent)])
)


@pytest.fixture
def without_lu(monkeypatch):
    monkeypatch.setattr("adaptive_hss._solve.choice._suits_lu", lambda problem: False)


@pytest.fixture
def without_levinson(monkeypatch):
    monkeypatch.setattr("adaptive_hss._solve.choice.LEVINSON_COLUMNS", -1)


@pytest.fixture(params=["by LU", "compressed"])
def either_way(request, monkeypatch):
    """A solver keeps a small array whole. Such a test also runs as if the array were large."""
    if request.param == "compressed":
        request.getfixturevalue("without_lu")
