"""Legacy and XML files of VTK, through VTK's own readers."""

import html
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...._extras import require
from ...._readers.decoding import decode
from .contents import Block, Contents, Unsupported, grouped, in_blocks, text_or_binary
from .vtk_sizes import PIECE, check_sizes

# VTK's cell types: linear, quadratic, Lagrange and Bezier. All list their corners first.
_TYPES = {
    "line": (0, 1, 2, 3, 4, 21, 35, 68, 75),  # and points
    "triangle": (5, 22, 34, 69, 76),
    "polygon": (7,),
    "quad": (8, 9, 23, 28, 30, 70, 77),
    "tetra": (10, 24, 71, 78),
    "hexahedron": (11, 12, 25, 29, 33, 72, 79),
    "wedge": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37),
}
_SHAPES = {number: shape for shape, numbers in _TYPES.items() for number in numbers}
_STRIP = 6
_RASTER_ORDER = {8: (0, 1, 3, 2), 11: (0, 1, 3, 2, 4, 5, 7, 6)}  # pixels and voxels
# Cell data in which Gmsh and meshio keep the physical groups, and the value that stands for none.
_PHYSICAL = {"gmsh:physical": 0, "CellEntityIds": -1}
_BOOKKEEPING = re.compile(r"vtk(Original|Ghost|Process)|Global(Cell|Element)?Id|Pedigree")
_LABELS = re.compile(r"group|region|material|conductor|physical|entity|label", re.IGNORECASE)
_MOST_SINGLE_CELLS = 64  # a longer array without a repeated value numbers the cells
_XML_READERS = {
    b"PolyData": "vtkXMLPolyDataReader",
    b"UnstructuredGrid": "vtkXMLUnstructuredGridReader",
    b"PPolyData": "vtkXMLPPolyDataReader",
    b"PUnstructuredGrid": "vtkXMLPUnstructuredGridReader",
}


def read(path: Path) -> Contents:
    data = text_or_binary(path)
    reader = _reader_for(data[:4096])
    check_sizes(data, path)
    grid_maker = _module("vtkFiltersCore").vtkAppendFilter()
    with _as_file(data, path) as plain, _complaints_raised():
        reader.SetFileName(str(plain))
        reader.Update()
    if not (found := reader.GetOutput()) or not found.GetNumberOfCells():
        return Contents(np.empty((0, 3)), [])
    if found.IsA("vtkUnstructuredGrid"):
        grid = found
    else:
        grid_maker.AddInputData(found)
        with _complaints_raised():
            grid_maker.Update()
        grid = grid_maker.GetOutput()
    as_array = _module("util.numpy_support").vtk_to_numpy
    blocks, origins = _blocks(grid, as_array)
    vertices = np.array(as_array(grid.GetPoints().GetData()), float)
    return Contents(vertices, blocks, groups=_groups(_labels(grid, as_array), origins))


def _module(name: str) -> Any:
    return require(f"vtkmodules.{name}", "mesh")


@contextmanager
def _as_file(data: bytes, path: Path) -> Iterator[Path]:
    """`path` itself, unless it was compressed or in an encoding that VTK does not read."""
    if path.read_bytes() == data:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        if data.lstrip().startswith(b"<"):
            data = re.sub(rb"^\s*<\?xml[^>]*>", b"", data)  # it may name the former encoding
            beside = os.fsencode(html.escape(f"{path.absolute().parent}/"))
            data = PIECE.sub(lambda m: m[1] + beside * (not os.path.isabs(m[2])) + m[2], data)
        (plain := Path(folder, "mesh")).write_bytes(data)
        yield plain


def _reader_for(head: bytes) -> Any:
    if head.lstrip().lower().startswith(b"# vtk"):
        reader = _module("vtkIOLegacy").vtkDataSetReader()
        reader.ReadAllScalarsOn()
        return reader
    if not (kind := re.search(rb"<VTKFile[^>]*\stype\s*=\s*[\"'](\w+)", head)):
        raise ValueError("it begins with neither `# vtk` nor `<VTKFile`")
    if kind[1] not in _XML_READERS:
        raise Unsupported(f"VTK's {kind[1].decode()} is not read; extract its surface")
    return getattr(_module("vtkIOXML"), _XML_READERS[kind[1]])()


@contextmanager
def _complaints_raised() -> Iterator[None]:
    """VTK prints what goes wrong, and carries on with whatever it has."""
    core = _module("vtkCommonCore")
    usual, ours = core.vtkOutputWindow.GetInstance(), core.vtkStringOutputWindow()
    verbosity = core.vtkLogger.GetCurrentVerbosityCutoff()
    core.vtkOutputWindow.SetInstance(ours)
    core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_OFF)
    try:
        yield
    finally:
        core.vtkOutputWindow.SetInstance(usual)
        core.vtkLogger.SetStderrVerbosity(verbosity)
    for complaint in re.findall(r", line \d+\n(?:\w+ \(\w+\): )?(.+)", ours.GetOutput()):
        if "file version" not in complaint:  # a later one than this VTK knows
            raise ValueError(complaint.strip())


def _blocks(grid: Any, as_array: Any) -> tuple[list[Block], list[int]]:
    """The cells, and for each the cell of the grid that it comes from."""
    offsets = as_array(grid.GetCells().GetOffsetsArray()).tolist()
    connectivity = as_array(grid.GetCells().GetConnectivityArray()).tolist()
    cells: list[tuple[str, list[int]]] = []
    origins: list[int] = []
    for cell in range(grid.GetNumberOfCells()):
        kind, nodes = grid.GetCellType(cell), connectivity[offsets[cell] : offsets[cell + 1]]
        if kind == _STRIP:
            for i in range(len(nodes) - 2):  # every other one faces the other way
                cells.append(("triangle", nodes[i : i + 3][:: -1 if i % 2 else 1]))
        elif kind in _SHAPES:
            cells.append((_SHAPES[kind], [nodes[i] for i in _RASTER_ORDER.get(kind, ())] or nodes))
        else:
            raise Unsupported(f"VTK's cells of type {kind} are not read; extract the surface")
        origins += [cell] * (len(cells) - len(origins))
    return in_blocks(cells), origins


def _labels(grid: Any, as_array: Any) -> dict[str, list[Any]]:
    """The cell data that sort the cells into groups: integers or strings, one for each cell."""
    data, count, labels = grid.GetCellData(), grid.GetNumberOfCells(), {}
    for array in map(data.GetAbstractArray, range(data.GetNumberOfArrays())):
        name = array.GetName() or ""
        if array.GetNumberOfValues() != count or _BOOKKEEPING.match(name):
            continue
        if array.IsA("vtkStringArray"):
            strings = map(array.GetValue, range(count))  # bytes, where they are not UTF-8
            labels[name] = [decode(s) if isinstance(s, bytes) else s for s in strings]
        elif array.IsA("vtkDataArray") and not array.IsA("vtkBitArray"):
            values = as_array(array)
            is_whole = np.isfinite(values).all() and (values == values.round()).all()
            if values.dtype.kind in "iu" or (is_whole and _LABELS.search(name)):
                labels[name] = [*map(int, values.tolist())]
    return {
        name: values
        for name, values in labels.items()
        if count <= _MOST_SINGLE_CELLS or len(set(values)) < count
    }


def _groups(labels: dict[str, list[Any]], origins: list[int]) -> dict[str, list[int]]:
    """A group for each value. It is named `array=value` if several arrays divide the cells."""
    physical = {name: values for name, values in labels.items() if name in _PHYSICAL}
    varied = {name: values for name, values in labels.items() if len(set(values)) > 1}
    arrays = physical or varied or labels
    return grouped(
        [
            f"{name}={values[cell]}" if len(arrays) > 1 else str(values[cell])
            for name, values in arrays.items()
            if values[cell] not in ("", _PHYSICAL.get(name))
        ]
        for cell in origins
    )
