"""Recognise a file by its first bytes, and hand it to the reader of its format."""

import contextlib
import re
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from .._storage.opening import is_system_failure
from .compressed import open_unzipped
from .decoding import decode
from .hdf5 import open_hdf5
from .matrix_market import read_matrix_market
from .source import InputError, Source
from .stored import NpyArray
from .table import read_table

_HDF5 = b"\x89HDF\r\n\x1a\n"
_TEXT_OPTIONS = ("delimiter", "decimal", "skip_rows", "columns")
_MATLAB_NUMBERS = re.compile(r"double|single|sparse|logical|u?int\d+")


@contextlib.contextmanager
def blamed_on(source: Source) -> Iterator[None]:
    """Name the file in whatever a parser raises; on a damaged file that can be anything."""
    try:
        yield
    except (InputError, ImportError, MemoryError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.filename and error.strerror:
            raise source.error(error.strerror.lower()) from error
        if is_system_failure(error):
            raise source.error(f"cannot be read ({error})") from error
        raise source.error(f"is damaged, cut short or not a numeric array ({error})") from error


def open_array(source: Source) -> Any:
    """An ndarray, a sparse array or, for the formats that allow it, a `StoredArray`."""
    with blamed_on(source):
        with source.path.open("rb") as file:
            head = file.read(4096)
        if not head:
            raise source.error("is empty")
        if head.startswith(b"\x93NUMPY"):
            _refuse_options(source, "a .npy file", "key", *_TEXT_OPTIONS)
            stored = NpyArray(source.path, source.transpose)
            stored.whole()  # maps the file, which checks its header and length
            return stored
        if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048)):
            _refuse_options(source, "an HDF5 file", *_TEXT_OPTIONS)
            return open_hdf5(source)

        is_matlab_4 = source.path.suffix.lower() == ".mat" and head[:20].count(0) > 10
        if head.startswith(b"PK\x03\x04") and not _is_zipped_text(source):
            array = _read_npz(source)
        elif is_matlab_4 or head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
            array = _read_matlab(source)
        else:
            array = _read_text(source)
        return array.T if source.transpose else array


def _refuse_options(source: Source, kind: str, *options: str) -> None:
    for option in options:
        if getattr(source, option) is not None:
            raise source.error(f"`{option}` does not apply to {kind}")


def _is_zipped_text(source: Source) -> bool:
    with zipfile.ZipFile(source.path) as archive:
        names = [name.lower() for name in archive.namelist()]
    is_text = (name.endswith((".csv", ".tsv", ".txt", ".dat", ".mtx")) for name in names)
    return any(is_text) and not any(name.endswith(".npy") for name in names)


def _read_npz(source: Source) -> Any:
    _refuse_options(source, "a .npz file", *_TEXT_OPTIONS)
    with np.load(source.path, allow_pickle=False) as archive:
        if {"[Content_Types].xml", "mimetype"} & set(archive.files):
            raise source.error("is a spreadsheet; save it as CSV")
        if {"format", "shape", "data"} <= set(archive.files):
            _refuse_options(source, "a sparse .npz file", "key")
            return scipy.sparse.load_npz(source.path)
        names = [name[:-4] for name in archive.zip.namelist() if name.endswith(".npy")]
        return archive[source.choose(names)]


def _read_matlab(source: Source) -> Any:
    _refuse_options(source, "a MATLAB file", *_TEXT_OPTIONS)
    with source.path.open("rb") as file:
        variables = scipy.io.whosmat(file)
        name = source.choose([n for n, _, kind in variables if _MATLAB_NUMBERS.fullmatch(kind)])
        return scipy.io.loadmat(file, variable_names=[name], spmatrix=False)[name]


def _read_text(source: Source) -> Any:
    _refuse_options(source, "a text file", "key")
    with open_unzipped(source.path) as file:
        head = decode(file.read(16384))
    if re.search(r"[\x00-\x08]", head[:4096]):
        raise source.error(
            "is in no known format (.npy, .npz, Matrix Market, MATLAB, HDF5, text or CSV)"
        )
    if re.match(r"\s*%%?MatrixMarket", head, re.I):
        _refuse_options(source, "a Matrix Market file", *_TEXT_OPTIONS)
        return read_matrix_market(source)
    if ".mtx" in map(str.lower, source.path.suffixes[-2:]):
        raise source.error("lacks the %%MatrixMarket banner on its first line")
    if re.search(r"^# name: .*\n# type: ", head, re.M):
        raise source.error("is in Octave's text format; write it with `save -v7`")
    return read_table(source, head)
