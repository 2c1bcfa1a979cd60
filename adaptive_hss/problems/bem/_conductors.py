"""Which panels make each conductor."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..._warnings import warn
from ._surface import MeshWarning, Surface
from ._topology import position

Conductors = str | Sequence[str] | Mapping[str, str | Sequence[str]] | None


def label_panels(surface: Surface, conductors: Conductors) -> tuple[list[str], np.ndarray]:
    """The names of the conductors, and for each panel the number of its own."""
    names: list[str] = []
    labels = np.full(len(surface.areas), -1)
    for name, groups in _named(surface, conductors).items():
        panels = np.concatenate([surface.groups[group] for group in groups])
        if (other := labels[panels].max()) >= 0:
            raise ValueError(
                f"the conductors {names[other]!r} and {name!r} share panels; say which groups are "
                'conductors, as in conductors=["a", "b"], or take conductors="bodies". In an '
                "OBJ file, a space separates the names of two groups"
            )
        labels[panels] = len(names)
        names.append(name)

    rest = np.flatnonzero(labels < 0)
    _, first, body = np.unique(surface.bodies[rest], return_index=True, return_inverse=True)
    labels[rest] = len(names) + first.argsort().argsort()[body]  # in the order of the panels
    unused = (f"body {i}" for i in range(1, len(first) + len(names) + 1))
    names += [name for name in unused if name not in names][: len(first)]
    _warn_of_contact(surface, names, labels)
    # Exporters often put a whole model into one group.
    if conductors is None and len(names) == 1 and (count := len(np.unique(surface.bodies))) > 1:
        warn(
            f"the only group, {names[0]!r}, has {count} separate bodies, which count as one "
            f'conductor; conductors="bodies" parts them, and conductors={names} says it is meant',
            MeshWarning,
        )
    return names, labels


def _named(surface: Surface, conductors: Conductors) -> dict[str, Sequence[str]]:
    if conductors is None:
        conductors = list(surface.groups)
    if isinstance(conductors, str):
        if conductors != "bodies":
            raise ValueError(
                f'conductors must be "bodies", a list of groups or a mapping, not {conductors!r}'
            )
        return {}
    if not isinstance(conductors, Mapping):
        return {name: [name] for name in conductors}
    if empty := [name for name, groups in conductors.items() if not len(groups)]:
        raise ValueError(f"the conductor {empty[0]!r} lists no group")
    return {name: [own] if isinstance(own, str) else own for name, own in conductors.items()}


def _warn_of_contact(surface: Surface, names: list[str], labels: np.ndarray) -> None:
    at_vertex = np.empty(len(surface.vertices), int)
    at_vertex[surface.triangles] = labels[:, None]
    for panel, corner in np.argwhere(at_vertex[surface.triangles] != labels[:, None])[:1]:
        vertex = surface.triangles[panel, corner]
        a, b = (names[label] for label in sorted([labels[panel], at_vertex[vertex]]))
        warn(
            f"the conductors {a!r} and {b!r} touch at {position(surface.vertices[vertex])}, so the "
            "capacitance between them grows without bound as the mesh is refined; join them, as "
            'in conductors={"pin": ["a", "b"]}, or take conductors="bodies"',
            MeshWarning,
        )
