"""Text stays text: in a config, and on any terminal."""

import contextlib
import io
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from test_cli import QCHEM, in_empty_folder, solve  # noqa: F401

from adaptive_hss._cli.config.load import load_config
from adaptive_hss._readers.source import InputError


@pytest.mark.parametrize(
    ("shift", "value"), [('"0.01"', 0.01), ("'1+2j'", 1 + 2j), ('["1e-2", 3]', [0.01, 3])]
)
def test_numbers_in_quotes(shift, value):
    config = f'matrix: {{type: dense, values: [["2", 1], [0, "4.5"]]}}\nshift: {shift}\n'
    assert (
        solve(config + 'rhs: ones\nsolve: {max_iterations: "1e2"}\noutput: {solution: x.npy}') == 0
    )
    A = np.array([[2, 1], [0, 4.5]]) + np.eye(2) * value
    np.testing.assert_allclose(A @ np.load("x.npy"), 1)


@pytest.mark.parametrize("piece", [" ", "\t", "1", "${", "1.", "1e", "("])
def test_a_long_value_takes_linear_time(piece):
    Path("c.yaml").write_text(f"{QCHEM}rhs: 1{piece * (65_000 // len(piece))}x\n")
    start = time.process_time()
    with contextlib.suppress(InputError):
        load_config(Path("c.yaml"))
    assert time.process_time() - start < 1


class Terminal(io.TextIOWrapper):
    def isatty(self):
        return True


@pytest.mark.parametrize("kind", [io.TextIOWrapper, Terminal])
@pytest.mark.parametrize("encoding", ["latin-1", "ascii", "utf-8"])
def test_names_are_printed_as_text(kind, encoding, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    for name in "stdout", "stderr":
        monkeypatch.setattr(sys, name, kind(io.BytesIO(), encoding))
    Path("b.csv").write_text("Δp\x1b]0;title\x9c,\x1b[2J\u202enote\n1.5,a\n2.5,b\n", "utf-8")
    matrix = "matrix: {type: qchem, n: 2}\n"
    assert solve(matrix + "rhs: b.csv") == 0
    assert solve(matrix + "rhs: {file: b.csv, columns: [q]}") == 2
    for stream in sys.stdout, sys.stderr:
        stream.flush()
        shown = stream.buffer.getvalue().decode(encoding)
        assert ("Δ" if encoding == "utf-8" else r"\u0394") + r"p\x1b]0;title\x9c" in shown
        assert r"\x1b[2J\u202enote" in shown and "\x1b[2J" not in shown
