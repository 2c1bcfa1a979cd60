"""The Python examples in the README and docs/ run, and their links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from mpi_launch import run_ranks

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_examples_run(page, tmp_path):
    parallel = [block for block in examples(page) if block.startswith("# mpiexec")]
    blocks = [block for block in examples(page) if block not in parallel]
    if sys.version_info >= (3, 15):  # Capytaine does not install there
        blocks = [block for block in blocks if "import capytaine" not in block]
    serial = "\n".join(blocks)
    command = [sys.executable, "-c"]
    environment = os.environ | {"CAPYTAINE_CACHE_DIR": str(tmp_path), "MPLBACKEND": "Agg"}
    jobs = [run_ranks(2, [*command, block], cwd=tmp_path) for block in parallel]
    jobs.append(
        subprocess.run(
            [*command, serial], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
    )
    for job in jobs:
        assert job.returncode == 0 and "AccuracyWarning" not in job.stderr, job.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [link for link in links if not (page.parent / link).exists()] == []
