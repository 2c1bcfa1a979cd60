"""The config: YAML as people type it, overrides, and errors that name the line."""

from pathlib import Path

import pytest

from adaptive_hss._cli.config.load import load_config
from adaptive_hss._readers.source import InputError

QCHEM = "matrix:\n  type: qchem\n  n: 100\n"
BEM = "matrix: {type: bem, sphere: {panels: 80}, equation: %s}\n"


@pytest.fixture
def load(tmp_path):
    def load(content, *overrides):
        path = tmp_path / "c.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_config(path, overrides)

    return load


@pytest.mark.parametrize("spelling", ["1e-8", "1.0E-08", "1.0D-8", "0.00000001", '"1e-8"'])
def test_tolerance_is_a_number(load, spelling):
    assert load(f"{QCHEM}solve: {{rtol: {spelling}}}").solve.rtol == 1e-8


@pytest.mark.parametrize("spelling", ["500000", "5e5", "500_000", "0500000"])
def test_size_is_an_integer(load, spelling):
    assert load(f"matrix: {{type: qchem, n: {spelling}}}").matrix.n == 500_000


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(load, encoding):
    text = f"# größer\n{QCHEM}compression:\t\n".replace("\n", "\r\n")
    assert load(text.encode(encoding)).matrix.n == 100


def test_paths_are_relative_to_the_config(load, tmp_path):
    config = load("matrix: {type: toeplitz, column: data/c.npy}\nrhs: /b.npy\n")
    assert config.inputs() == [tmp_path / "data/c.npy", Path("/b.npy")]


def test_overrides(load):
    config = load(
        QCHEM + "rhs: b.mat\nsolve: {rtol: 1e-3}\n",
        "matrix.n=7",
        "compression.tree=[[3, 2], 2]",
        "rhs.key=b",
        "solve.rtol=null",
    )
    assert (config.matrix.n, config.compression.tree) == (7, ((3, 2), 2))
    assert (config.rhs.file.name, config.rhs.key, config.solve.rtol) == ("b.mat", "b", 1e-10)


def test_override_leaves_an_alias_alone(load):
    text = "matrix: {type: toeplitz, column: &f {file: a.mat, key: c}}\nrhs: *f\n"
    config = load(text, "rhs.key=b")
    assert (config.matrix.column.key, config.rhs.key) == ("c", "b")


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("solve.rtoll=1e-3", r"^--set solve.rtoll=1e-3: .*nearest valid one is 'rtol'"),
        ("slove.rtol=1e-3", r"^--set slove.rtol=1e-3: .*nearest valid one is 'solve'"),
        ("matrix.n=-1", r"^--set matrix.n=-1: matrix.n: should be greater"),
        ("matrix.n", "should be KEY=VALUE"),
        ("matrix.n.m=1", "n is a value"),
    ],
)
def test_bad_overrides(load, override, message):
    with pytest.raises(InputError, match=message):
        load(QCHEM, override)


def alias_bomb():
    levels = "".join(f"a{k}: &a{k} [{', '.join([f'*a{k - 1}'] * 9)}]\n" for k in range(1, 12))
    return "a0: &a0 1\n" + levels


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (QCHEM + "compression:\n  rtoll: 1\n", r"c.yaml, line 5: compression.rtoll: .* is 'rtol'"),
        (QCHEM + "  dtyp: float32\n", r"line 4: matrix.dtyp: .* is 'dtype'"),
        ("matirx: {type: qchem}\n", r"line 1: matirx: .* is 'matrix'"),
        ("matrix:\n  tpye: qchem\n", r"matrix.type: is required, but the keys are tpye"),
        ("matrix:\n  type: teoplitz\n", r"line 2: matrix.type: .*nearest is 'toeplitz'"),
        (QCHEM + "compression: {strategy: double}\n", r"line 4: .*nearest is 'doubling'"),
        (QCHEM + "  n: 200\n", "line 4: duplicate key 'n', first given on line 3"),
        ("matrix:\n  type: qchem\n", "line 1: matrix.n: is required"),
        ("matrix: qchem\n", "should hold `key: value` pairs"),
        ("matrix: {type: qchem, n: 2.5}", "matrix.n: should be a valid integer"),
        ("matrix: {type: qchem, n: yes}", "matrix.n: should be a number"),
        (QCHEM + "solve:\n  rtol: 1e8\n", "line 5: solve.rtol: should be less than 1"),
        (QCHEM + "solve:\n  rtol: nan\n", "line 5: solve.rtol"),
        (QCHEM + "solve:\n  rtol: 0,001\n", "line 5: solve.rtol: should be a valid number"),
        (QCHEM + "compression: {tree: [1, 2, 3]}", "nested pairs"),
        (QCHEM + "rhs: {file: b.npy, generate: ones}", "exactly one of"),
        (QCHEM + "rhs: [[1, 2], [3]]", "rows of numbers of equal length"),
        (QCHEM + "rhs: \u201cb.npy\u201d", "curly quotes"),
        ((QCHEM + "rhs: größe.npy").encode("cp1252"), "line 4: .*not UTF-8"),
        (QCHEM + "output: {solution: x.xlsx}", "should end in one of .npy"),
        (QCHEM + "output: {density: d.vtk}", "needs `matrix.type: bem`"),
        (BEM % "helmholtz", "needs a `wavenumber`"),
        (BEM % "laplace, wavenumber: 2", "`wavenumber` does not apply"),
        (BEM % "laplace, boundary: hard", "`boundary` does not apply"),
        (BEM % "helmholtz, wavenumber: [1, 2-1j]", "matrix.wavenumber: .*negative"),
        (BEM % "helmholtz, wavenumber: [1, 1.0]", "lists a value twice"),
        (BEM % "helmholtz, wavenumber: []", "empty list"),
        (BEM % "helmholtz, wavenumber: 1, boundary: soft, impedance: 2", "either `boundary` or"),
        (BEM % "helmholtz, wavenumber: 1, normal_velocity: 1", "needs `boundary: hard`"),
        (BEM % "helmholtz, wavenumber: 1, sources: s.npy, directions: d.npy", "only one of"),
        ("matrix: {type: kernel, points: p.npy, length_scale: [1, 0]}", "one for each axis"),
        ("matrix: {type: kernel, points: p.npy, nu: 2.5}", "only to `kernel: matern`"),
        ("matrix: {type: python, function: f.py}", "should be `file.py:function`"),
        ("matrix:\n\ttype: qchem\n", "line 2: not valid YAML.*not tabs"),
        ("matrix: !!python/object/apply:os.getcwd []\n", "tags such as"),
        ("", "is not a config"),
        pytest.param(QCHEM + "#" * 70_000, "limit of 64 KiB", id="oversized"),
        pytest.param("a: " + "[" * 10_000, "limit of 20 levels", id="deep"),
        pytest.param(alias_bomb(), "limit of 20000 values", id="aliases"),
        ("a: &a [*a]\n", "limit of 20000 values and 20 levels"),
    ],
)
def test_faults_are_named(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)
