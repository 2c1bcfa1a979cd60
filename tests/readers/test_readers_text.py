"""Text tables, as people and programs write them."""

import gzip

import numpy as np
import pytest

from adaptive_hss._readers.arrays import read_array
from adaptive_hss._readers.source import InputError, Source

TABLE = [[1.5, -0.002], [30.25, 4.0], [0.125, 6.5]]
CLEAN = "1.5,-0.002\n30.25,4.0\n0.125,6.5\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_array(Source(path, **options)).tolist()

    return read


SAME_TABLE = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page in the header": ("Länge,Höhe\n" + CLEAN).encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "title and header": "Run 7 of 12, 2024-01-05\n\nx1,x2\n" + CLEAN,
    "blank lines": "\n1.5,-0.002\n\n,\n30.25,4.0\n  \n0.125,6.5\n,,\n",
    "comments": "# 3 2\n% 1,2\n1.5,-0.002 # first\n30.25,4.0\n0.125,6.5",
    "semicolons and decimal commas": "a;b\n1,5;-0,002\n30,25;4\n0,125;6,5\n",
    "tabs and decimal commas": "1,5\t-0,002\n30,25\t4\n0,125\t6,5\n",
    "quoted decimal commas": '"1,5","-0,002"\n"30,25",4\n"0,125","6,5"\n',
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "comma and space": CLEAN.replace(",", ", "),
    "fortran": "  1.5D+00 -2.0d-3\n  0.3025+002  4.\n  .125  6.5Q0\n",
    "matlab rows": "1.5 -0.002;\n30.25 4;\n0.125 6.5\n",
    "unicode minus": CLEAN.replace("-", "\u2212"),
    "pandas": ",0,1\n0,1.5,-0.002\n1,30.25,4.0\n2,0.125,6.5\n",
    "r": '"","V1","V2"\n"1",1.5,-0.002\n"2",30.25,4\n"3",0.125,6.5\n',
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_every_form_gives_the_same_table(read, form):
    assert read(SAME_TABLE[form]) == TABLE


@pytest.mark.parametrize(
    "text",
    [
        "1+2i\n-0.5-0.001i\n",
        "(1+2j)\n(-0.5-1e-3j)\n",
        "1.0000 + 2.0000i\n-0.5000 - 0.0010i\n",
        "1.0 + 2.0im\n-0.5 - 1.0e-3im\n",
        " (1.0D0, 2.0D0)\n (-0.5,-1.0D-3)\n",
        "1+2j\n-0.5+-0.001j\n",
        "re,im\n1,2\n-0.5,-0.001\n",
        "Imag;Real\n2;1\n-0,001;-0,5\n",
    ],
)
def test_complex_numbers(read, text):
    assert read(text) == [[1 + 2j], [-0.5 - 0.001j]]


@pytest.mark.parametrize(
    ("text", "cause", "options", "expected"),
    [
        ("1,5\n2,25\n", "decimal comma", {"decimal": ","}, [[1.5], [2.25]]),
        ("1,5\n2,25\n", "two columns", {"delimiter": ","}, [[1, 5], [2, 25]]),
        ("1,234;7\n5,678;8\n", "thousands", {"decimal": ","}, [[1.234, 7], [5.678, 8]]),
        ("1.234;7\n5.678;8\n", "thousands", {"decimal": "."}, [[1.234, 7], [5.678, 8]]),
        ("0,1\n" + CLEAN, "pandas", {"skip_rows": 1}, TABLE),
        ("0,1\n" + CLEAN, "pandas", {"skip_rows": 0}, [[0, 1], *TABLE]),
        ("1,0.5\n2,0.7\n3,0.9\n", "row numbers", {"columns": (1,)}, [[0.5], [0.7], [0.9]]),
        ("p,1.5,2\nq,3,4\n", "line 1", {"columns": (2, 1)}, [[2, 1.5], [4, 3]]),
        ("x,y\n1.5,a b\n3,c d\n", "line 2", {"columns": ("x",)}, [[1.5], [3]]),
    ],
)
def test_ambiguity_is_named_and_an_option_settles_it(read, text, cause, options, expected):
    with pytest.raises(InputError, match=cause):
        read(text)
    assert read(text, **options) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1.O,2\n3,4.5\n5,6.5\n", "line 1: '1.O' is not a number"),
        ("abc,2\n3,4.5\n5,6.5\n", "line 1: 'abc' is not a number"),
        ("NA\n1.5\n2.5\n", "line 1: 'NA' is not a number"),
        ("#N/A\n1.5\n2.5\n", "line 1: '#N/A' is not a number"),
        ("1.5\n#DIV/0!\n2.5\n", "line 2"),
        ("1.5,2\n####,3\n2.5,4\n", "line 2"),
        ('value\n""\n1.5\n2.5\n', "line 2: field 1 is empty"),
        ('1.5\n""\n2.5\n', "line 2: field 1 is empty"),
        ("value\nabout 0.5\n1.5\n2.5\n", "line 2|line 3"),
        ("*****\n1.5\n2.5\n", "line 1"),
        ("1.5\nnan\n", "line 2: 'nan' is not finite"),
        ("1.5\n1e999\n", "line 2: '1e999' is not finite"),
        ("1.5\n1_0\n", "line 2"),
        ("1.5\n(2.5)\n", "line 2"),
        ("1.5,2,3\n4,,6\n", "line 2: field 2 is empty"),
        ("x,y,z\n1.5,2,\n4,5,\n", "line 2: field 3 is empty"),
        ("1.5 2 3\n4 5\n", "line 2: has 2 values"),
        ("1.5\n2.5\nTotal\n", "line 3"),
        ("1.5 +2.0i\n2.5 -1.0i\n", "one complex number or two"),
        ("1.234,5;2\n3,5;4\n", "thousands separators"),
        ("1,234.5\n7.5\n2,000.25\n", "line 2|thousands"),
        ("# name: A\n# type: sparse matrix\n1 1 2.5\n", "Octave"),
        ("x,y\n", "no rows of numbers"),
        ("", "is empty"),
        (bytes(range(256)), "no known format"),
    ],
)
def test_faults_are_named(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_title_that_might_be_data_is_not_skipped_silently(read):
    with pytest.warns(UserWarning, match="line 1: took 'Run 7' for a title"):
        assert read("Run 7\n1.5\n2.5\n") == [[1.5], [2.5]]


def test_single_column_below_a_title_and_an_empty_cell(read):
    assert read('Results\n""\nvalue\n1.5\n2.5\n') == [[1.5], [2.5]]


def test_named_coordinates_come_in_their_own_order(read):
    assert read("z,x,y\n3.5,1.5,2.5\n") == [[1.5, 2.5, 3.5]]


def test_long_file_keeps_every_digit_and_is_checked_to_its_end(read):
    values = np.random.default_rng(0).standard_normal(20_000).tolist()
    text = "".join(f"{value!r}\n" for value in values)
    assert read(text) == [[value] for value in values]
    with pytest.raises(InputError, match="line 20001"):
        read(text + "1,5\n")
