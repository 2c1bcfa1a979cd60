"""Labels, coordinates and complex parts among the columns of a table."""

import tracemalloc

import numpy as np
import pytest

from adaptive_hss._readers import table
from adaptive_hss._readers.arrays import read_array
from adaptive_hss._readers.source import InputError, Source

pytestmark = pytest.mark.filterwarnings("error")

XYZ = np.random.default_rng(0).standard_normal((6, 3))
IDS, B = np.arange(101, 107), XYZ[:, :1]


@pytest.fixture
def read(tmp_path):
    def read(header, *parts, mark="", **options):
        rows = np.column_stack(parts)
        np.savetxt(tmp_path / "t.csv", rows, "%.17g", ",", header=header, comments=mark)
        return read_array(Source(tmp_path / "t.csv", **options))

    return read


@pytest.mark.parametrize("mark", ["", "# "])
@pytest.mark.parametrize(
    ("header", "parts", "left_out"),
    [
        ("node_id,x,y,z", (IDS, XYZ), "node_id"),
        ("x,y,z,temperature", (XYZ, B), "temperature"),
        ("T,Z [m],Y [m],X [m],Node", (B, XYZ[:, ::-1], IDS), "T, Node"),
        ("p,Points:0,Points:1,Points:2", (B, XYZ), "p"),
        ("Node Number,u,v,w", (IDS[::-1], XYZ), "Node Number"),
    ],
)
def test_points_among_other_columns(read, header, parts, left_out, mark):
    with pytest.warns(UserWarning, match=f"left out {left_out},"):
        assert (read(header, *parts, mark=mark, holds_points=True) == XYZ).all()


@pytest.mark.parametrize("label", ["node", "ID", "panel_no", "sensor id", "Unnamed: 0"])
def test_labels_are_left_out_unless_asked_for(read, label):
    with pytest.warns(UserWarning, match=f"left out {label}, as labels"):
        assert read(f"{label},value", IDS, B).tolist() == B.tolist()
    assert read(f"{label},value", IDS, B, columns=(0, 1)).shape == (6, 2)
    assert read(f"{label},value", B, B).shape == (6, 2)  # fractions label nothing


@pytest.mark.parametrize(
    "header", ["Re(b),Im(b)", "b_re,b_im", "b.real,b.imag", "Real part,Imaginary part", "re1,im1"]
)
def test_parts_are_joined(read, header):
    assert read(header, B, 2 * B).tolist() == (B + 2j * B).tolist()


def test_several_complex_columns(read):
    found = read("Re(a),Re(b),Im(a),Im(b)", B, 2 * B, 3 * B, 4 * B)
    assert found.tolist() == (B * [1 + 3j, 2 + 4j]).tolist()


@pytest.mark.parametrize(
    ("header", "parts"),
    [
        ("x,y,z,value", (XYZ, B)),
        ("x,y,temperature", (XYZ,)),
        ("re,im,abs", (XYZ,)),
        ("magnitude,phase", (B, B)),
        ("", (IDS, XYZ)),
        ("Knoten,Wert", (IDS, B)),
    ],
)
def test_a_mixture_needs_columns(read, header, parts):
    with pytest.raises(InputError, match="`columns"):
        read(header, *parts)
    assert read(header, *parts, columns=(1,)).shape == (6, 1)


def test_unnamed_labels_with_gaps_draw_a_warning(read):
    with pytest.warns(UserWarning, match="took column 3 for data"):
        assert read("", XYZ, IDS**2).shape == (6, 4)


@pytest.mark.parametrize(
    ("line", "row"),
    [
        ("1.5+2j,-3e-2-1j", [1.5 + 2j, -0.03 - 1j]),
        (" (1.5+2j)  (3-1j)", [1.5 + 2j, 3 - 1j]),
        ("1.5 + 2i,3", [1.5 + 2j, 3]),
        ("1.5D+00 -3.0d-2", [1.5, -0.03]),
        ("1,5;-0,03;", [1.5, -0.03]),
    ],
)
def test_common_spellings_take_the_compiled_parser(line, row, tmp_path, monkeypatch):
    monkeypatch.delattr(table, "_parse_line")
    (tmp_path / "t.csv").write_text(f"{line}\n" * 3)
    assert read_array(Source(tmp_path / "t.csv")).tolist() == [row] * 3


def test_the_text_is_never_held_whole(tmp_path):
    (tmp_path / "t.csv").write_text((",".join(["1.2345678901234567e+00"] * 500) + "\n") * 1000)
    tracemalloc.start()
    array = read_array(Source(tmp_path / "t.csv"))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2.5 * array.nbytes


def test_angles_and_shuffled_rows_are_not_taken_as_they_come(read):
    with pytest.raises(InputError, match="holds angles"):
        read("azimuth,elevation,distance", XYZ, holds_points=True)
    with pytest.raises(InputError, match="not in rising order"):
        read("panel,velocity", IDS[::-1], B)
    assert read("panel,velocity", IDS[::-1], B, columns=(1,)).tolist() == B.tolist()
