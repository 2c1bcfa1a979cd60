"""How the triangles of a surface meet. Edge 3 t + i runs from corner i of triangle t onward."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components


def area_vectors(corners: np.ndarray) -> np.ndarray:
    """Each triangle's normal times its area."""
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2


def edge_lengths(corners: np.ndarray) -> np.ndarray:
    return np.linalg.norm(corners - np.roll(corners, -1, axis=1), axis=2)


def components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A label for each of `count` items, equal where a chain of (first, second) links joins two."""
    links = scipy.sparse.coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)[1]


class Edges:
    """The directed edges of all triangles, and the number of triangles that share each."""

    def __init__(self, triangles: np.ndarray) -> None:
        self.tail, self.head = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
        low, high = np.minimum(self.tail, self.head), np.maximum(self.tail, self.head)
        key = low * (triangles.max() + 1) + high
        _, self.label, counts = np.unique(key, return_inverse=True, return_counts=True)
        self.sharing = counts[self.label]

    def adjacent_pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The two sides of every edge that exactly two triangles share."""
        interior = np.flatnonzero(self.sharing == 2)
        interior = interior[self.label[interior].argsort()]
        return interior[::2], interior[1::2]


def orientation(corners: np.ndarray, edges: Edges) -> tuple[np.ndarray, bool]:
    """Which triangles to turn over, and whether the surface has two sides at all.

    Closed parts end up facing outward, open ones the way that most of their triangles do.
    """
    n = len(corners)
    # Link the fronts (0 to n) and backs (n to 2 n) of neighbours into the sides of the surface.
    first, second = edges.adjacent_pairs()
    clash = edges.tail[first] == edges.tail[second]
    here, there = first // 3, second // 3
    front, back = components(
        2 * n, np.r_[here, here + n], np.r_[there + n * clash, there + n * ~clash]
    ).reshape(2, n)
    part, sign = np.minimum(front, back), np.where(front > back, -1, 1)

    centroids = corners.mean(axis=1)
    volume = np.sum((centroids - centroids.mean(axis=0)) * area_vectors(corners), axis=1)
    is_open = np.bincount(part, (edges.sharing != 2).reshape(n, 3).any(axis=1)) > 0
    vote = np.bincount(part, sign * np.where(is_open[part], 1, volume))
    return (vote[part] < 0) != (sign < 0), bool((front != back).all())


def faults(vertices: np.ndarray, edges: Edges) -> list[str]:
    """What keeps the surface from being the boundary of a body, and where to look."""
    found = []
    for faulty, name, cause in [
        (edges.sharing == 1, "open", "with only one triangle"),
        (edges.sharing > 2, "non-manifold", "shared by three or more triangles"),
    ]:
        if faulty.any():
            count, edge = len(np.unique(edges.label[faulty])), faulty.argmax()
            middle = (vertices[edges.tail[edge]] + vertices[edges.head[edge]]) / 2
            found.append(f"{name} (edges {cause}: {count}, one at {position(middle)})")
    return found


def position(point: np.ndarray) -> str:
    return ", ".join(f"{x:z.8g}" for x in point.round(10 - int(np.log10(abs(point).max() or 1))))
