"""Tables with labels, remarks, dates and totals beside their numbers."""

import bz2
import csv
import io
import lzma
import warnings
import zipfile

import h5py
import numpy as np
import pytest

from adaptive_hss._readers.arrays import load, open_matrix, read_array
from adaptive_hss._readers.source import InputError, Source

VALUES = [[1.5], [2.25], [-3.0]]
POINTS = [[1.5, 2.0, 3.0], [4.5, 5.0, 6.0], [7.5, 8.0, 0.5]]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        """The table, and its warnings as one text."""
        path = tmp_path / "t"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            table = read_array(Source(path, **options)).tolist()
        return table, " ".join(str(each.message).removeprefix(str(path)) for each in said)

    return read


@pytest.mark.parametrize(
    ("text", "left_out"),
    [
        ("value,remarks\n1.5,ok\n2.25,\n-3,checked twice by J. 2nd try\n", "remarks"),
        ("value,remarks\n1.5\n2.25\n-3,late\n", "remarks"),
        ("value,remarks\n1.5,\n2.25,\n-3,\n", "remarks"),
        ("value,remarks\n1.5,5\n2.25,a;b|c\n-3,n/a\n", "remarks"),
        ("Wert;Bemerkung\n1,5;gut, neu\n2,25;2.5 V\n-3;\n", "Bemerkung"),
        ("sensor name\tthe value\npump A\t1.5\npump 2\t2.25\nfan #3\t-3\n", "sensor name"),
        ('"the\nvalue",note\n1.5,"a\n\n# b, ""c"""\n2.25,5" pipe\n-3,"x #1"\n', "note"),
        ('value,note\n1.5,"stray\n2.25,b\n-3,"c"\n', "note"),
        ("day,value\n2024-01-05,1.5\n2024-01-06,2.25\n2024-01-07,-3\n", "day"),
        ("Datum;Wert\n05.01.2024;1,5\n06.01.2024;2,25\n07.01.2024;-3\n", "Datum"),
        ("t,value\n5-Jan-24,1.5\n1/6/2024 1:30 PM,2.25\n12:30,-3\n", "t"),
        ("2024-01-05 12:00,1.5\n2024-01-05 13:00,2.25\n2024-01-05 14:00,-3\n", "column 0"),
        ("2024-01-05T12:00Z 1.5\n2024-01-06T12:00Z 2.25\n2024-01-07T12:00Z -3\n", "column 0"),
        ("site,value\nA,1.5\n#2,2.25\n# D,7\nC,-3\n", "site"),
        ("site,value\n#1,1.5\npump #2,2.25\nC,-3 # late\n", "site"),
        ("id,b1\n#1,1.5\n#2,2.25\n#3,-3\n", "id"),
    ],
)
def test_text_is_left_out(read, text, left_out):
    said = f": left out {left_out}, as text; `columns` chooses otherwise"
    assert read(text) == (VALUES, said)


def test_names_with_spaces_between_tabs(read):
    text = "z [m]\ty [m]\tx [m]\n" + "".join(f"{z}\t{y}\t{x}\n" for x, y, z in POINTS)
    assert read(text, holds_points=True) == (POINTS, "")
    assert read(text, columns=("x [m]",))[0] == [[1.5], [4.5], [7.5]]
    assert read("a b\tc\n1.5 2\t3\n4.5 5\t6\n7.5 8\t.5\n") == (POINTS, "")


@pytest.mark.parametrize("row", ["#2,9,9,9", "#B,9,9,9", "%B,9,9,9"])
@pytest.mark.parametrize("columns", [None, (1, 2, 3)])
def test_a_comment_that_may_be_a_row_is_named(read, row, columns):
    text = f"id,x,y,z\n1,1.5,2,3\n{row}\n3,4.5,5,6\n4,7.5,8,.5\n"
    table, said = read(text, holds_points=True, columns=columns)
    assert table == POINTS and f"line 3: took {row!r} for a comment" in said


@pytest.mark.parametrize("last", ["Total", "SUM:", "Grand total", "Mean,1,1,1\nMax"])
@pytest.mark.parametrize("header", ["name,x,y,z", ",x,y,z", "id,a,b,c"])
def test_a_summary_is_no_point(read, header, last):
    text = f"{header}\nA,1.5,2,3\nMax,4.5,5,6\nC,7.5,8,.5\n{last},13.5,15,9.5\n"
    table, said = read(text, holds_points=True)
    assert table == POINTS and "line 5: left out the row" in said


@pytest.mark.parametrize(
    ("text", "rows", "doubt"),
    [
        ("k,value\nA,1.5\nB,2\nC,4\nYhteensä,7.5\n", 4, "line 5: took this row for data"),
        ("k,value\nA,1.5\nSubtotal,1.5\nC,4\n", 3, "line 3: took this row for data"),
        ("k,value\nA,\nB,2.5\nC,4\n", None, "line 3: 'B' is not a number"),
        ("k,value\nA,none yet\nB,2.5\nC,4\n", 2, "line 2: took 'A,none yet' for a header"),
        ('value,note\n1.5,"\n2.5,"\n3.5,a\n', 2, "line 2: a quoted field runs over"),
        ("value,note\nabout 1.5,a\n2.5,\n3.5,b\n", None, "line 2: .* or a mistyped row"),
        ("name,2020,2021\nA,1.5,2\nB,3,4\n", None, "line 1: 'name' is not a number"),
        ("a,b\n1.5,2\n2.5,oops\n", None, "line 3: 'oops' is not a number"),
        ("a,b\n1.5,2 m\n2.5,3 m\n", None, "line 2: '2 m' is not a number"),
        ("value,remarks\n1.5,ok\n,lost\n2.5,\n", None, "line 3: field 1 is empty"),
    ],
)
def test_doubts_are_said(read, text, rows, doubt):
    if rows is None:
        with pytest.raises(InputError, match=doubt):
            read(text)
    else:
        table, said = read(text)
        assert len(table) == rows and doubt in said


@pytest.mark.parametrize("header", ["vr,vi", "p_r [Pa],p_i [Pa]", "ReV,ImV", "bre,bim", "Zr1,Zi1"])
def test_short_names_of_complex_parts(read, header):
    text = f"{header}\n1.5,2.5\n3.5,-1.5\n0.5,0.25\n"
    for columns in None, tuple(header.split(",")):
        table, said = read(text, columns=columns)
        assert table == [[1.5 + 2.5j], [3.5 - 1.5j], [0.5 + 0.25j]] and "complex column" in said
    assert read(text, columns=(0, 1)) == ([[1.5, 2.5], [3.5, -1.5], [0.5, 0.25]], "")


@pytest.mark.parametrize("seed", range(60))
def test_whatever_the_csv_module_writes(read, seed):
    rng = np.random.default_rng(seed)
    words = ["pump", "no 2", "a,b", "a;b", 'say "so"', "two\nlines", "5%", "x #3", "1 2 3", "é", ""]
    values, place = rng.normal(size=(rng.integers(2, 9), rng.integers(1, 4))), rng.integers(4)
    rows = [[f"load {k}" for k in range(values.shape[1])], *values.tolist()]
    for k, row in enumerate(rows):
        row.insert(place, " ".join(rng.choice(words, 2)) if k else "remarks")
    quoting = [csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC][rng.integers(3)]
    csv.writer(text := io.StringIO(), delimiter=",;\t"[seed % 3], quoting=quoting).writerows(rows)
    assert read(text.getvalue())[0] == values.tolist()


def test_compressed_tables(read):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("b.csv", text := b"1.5\n2.25\n-3\n")
    for content in bz2.compress(text), lzma.compress(text), buffer.getvalue():
        assert read(content) == (VALUES, "")


def test_a_small_file_with_a_huge_shape(read, tmp_path):
    banner, path = "%%MatrixMarket matrix coordinate real general\n", tmp_path / "t"
    with pytest.raises(InputError, match="has 1 entries; its header promises 2000000000000"):
        read(f"{banner}2 2 2000000000000\n1 1 1.5\n")
    with pytest.raises(MemoryError, match=r"of shape \(2000000000000, 2000000000000\), needs"):
        read(f"{banner}2000000000000 2000000000000 1\n1 1 1.5\n")
    with pytest.raises(MemoryError, match="Check that the shape is meant"):
        load(Source(path), open_matrix(Source(path)))
    with h5py.File(path, "w") as file:
        file.create_dataset("b", (10**7, 10**7), float, chunks=True)
    with pytest.raises(MemoryError, match="Check that the shape is meant"):
        read_array(Source(path))
