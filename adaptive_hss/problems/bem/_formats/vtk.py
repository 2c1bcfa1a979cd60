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
from .contents import Block, Contents, Unsupported, in_blocks, text_or_binary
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
    return Contents(np.array(as_array(grid.GetPoints().GetData()), float), _blocks(grid, as_array))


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
        return _module("vtkIOLegacy").vtkDataSetReader()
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


def _blocks(grid: Any, as_array: Any) -> list[Block]:
    offsets = as_array(grid.GetCells().GetOffsetsArray()).tolist()
    connectivity = as_array(grid.GetCells().GetConnectivityArray()).tolist()
    cells = []
    for cell in range(grid.GetNumberOfCells()):
        kind, nodes = grid.GetCellType(cell), connectivity[offsets[cell] : offsets[cell + 1]]
        if kind == _STRIP:
            for i in range(len(nodes) - 2):  # every other one faces the other way
                cells.append(("triangle", nodes[i : i + 3][:: -1 if i % 2 else 1]))
        elif kind in _SHAPES:
            cells.append((_SHAPES[kind], [nodes[i] for i in _RASTER_ORDER.get(kind, ())] or nodes))
        else:
            raise Unsupported(f"VTK's cells of type {kind} are not read; extract the surface")
    return in_blocks(cells)
