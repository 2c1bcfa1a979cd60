"""Errors of the acoustic problems against analytic solutions, by dense solves."""

import argparse
import itertools
import warnings

import numpy as np
from scipy.spatial import ConvexHull
from scipy.special import eval_legendre, spherical_jn, spherical_yn
from tables import print_table

from adaptive_hss.problems import bem

INCIDENT = np.array([0.36, 0.48, 0.8])
OBSERVERS = bem.sphere_mesh(180).vertices
CUBE_RESONANCE = np.pi * np.sqrt(3)


def scattering(mesh, k, Z):
    """A plane wave meets the unit sphere, against the Mie series."""
    n = np.arange(25)

    def hankel(n, x, derivative=False):
        return spherical_jn(n, x, derivative) + 1j * spherical_yn(n, x, derivative)

    def condition(f):
        return f(n, k, True) + 1j * f(n, k) / Z

    def series(points, radial):
        cosines = points @ INCIDENT / np.linalg.norm(points, axis=1)
        modes = -(2 * n + 1) * condition(spherical_jn) / condition(hankel) * radial
        return eval_legendre(n, cosines[:, None]) @ modes

    problem = bem.HelmholtzProblem(mesh, k, impedance=Z)
    exact = series(OBSERVERS, 1 / (1j * k)), series(mesh.centroids, 1j**n * hankel(n, k))
    return errors(problem, problem.rhs(INCIDENT), *exact)


def pulsation(mesh, k, Z):
    problem = bem.HelmholtzProblem(mesh, k, impedance=Z)
    pressure = 1j * k / (1j * k - 1 + 1j * k / Z)
    return errors(problem, problem.radiation_rhs(1), pressure * np.exp(-1j * k), pressure)


def enclosed_source(mesh, k, Z):
    """Outside the body, the scattered wave cancels a source inside."""
    problem, source = bem.HelmholtzProblem(mesh, k, impedance=Z), np.array([0.4, 0.5, 0.6])
    far = np.exp(-1j * k * OBSERVERS @ source) / (4 * np.pi)
    surface = problem.point_source(source, problem.points)
    return errors(problem, -problem.point_source_rhs(source), far, surface)


def errors(problem, b, far, surface):
    everything = np.arange(len(b))
    density = np.linalg.solve(problem.operator.entries(everything, everything), b)
    found = problem.far_field(density, OBSERVERS), problem.field(density, problem.points)
    return [
        np.sqrt(np.mean(abs(value - exact) ** 2) / np.mean(abs(exact) ** 2))
        for value, exact in zip(found, (far, surface), strict=True)
    ]


def random_sphere(panels):
    vertices = np.random.default_rng(0).standard_normal((panels // 2 + 2, 3))
    vertices /= np.linalg.norm(vertices, axis=1, keepdims=True)
    return bem.Mesh(vertices, ConvexHull(vertices).simplices)


def cube(panels):
    cuts = round(np.sqrt(panels / 12))
    halves = np.array([[(0, 0), (1, 0), (1, 1)], [(0, 0), (1, 1), (0, 1)]])
    face = (np.array(list(np.ndindex(cuts, cuts)))[:, None, None] + halves).reshape(-1, 2) / cuts
    sides = itertools.product(range(3), (0, 1))
    corners = np.vstack([np.insert(face, axis, side, axis=1) for axis, side in sides])
    return bem.Mesh(corners, np.arange(len(corners)).reshape(-1, 3))


def resonance(mesh):
    """The lowest of the interior: that of the sphere with the polyhedron's volume."""
    volume = mesh.areas @ np.sum(mesh.centroids * mesh.normals, axis=1) / 3
    return np.pi * np.cbrt(4 * np.pi / 3 / volume)


CASES = {
    "hard sphere, k = 1": (scattering, bem.sphere_mesh, 1.0, np.inf),
    "hard sphere, resonant": (scattering, bem.sphere_mesh, None, np.inf),
    "hard sphere, k = 2 + 0.5i": (scattering, bem.sphere_mesh, 2 + 0.5j, np.inf),
    "hard sphere of random triangles, k = 1": (scattering, random_sphere, 1.0, np.inf),
    "sphere with Z = 1.5 + i, k = 1": (scattering, bem.sphere_mesh, 1.0, 1.5 + 1j),
    "sphere with Z = 1.5 + i, resonant": (scattering, bem.sphere_mesh, None, 1.5 + 1j),
    "pulsating sphere, k = 1": (pulsation, bem.sphere_mesh, 1.0, np.inf),
    "pulsating sphere, resonant": (pulsation, bem.sphere_mesh, None, np.inf),
    "source in a hard cube, k = 2": (enclosed_source, cube, 2.0, np.inf),
    "source in a hard cube, resonant": (enclosed_source, cube, CUBE_RESONANCE, np.inf),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panels", type=int, nargs="+", default=[320, 1280, 2880])
    sizes = parser.parse_args().panels
    warnings.simplefilter("ignore", bem.MeshWarning)
    titles = [f"{part}, {panels:,}" for part in ("far field", "surface") for panels in sizes]
    rows = []
    for name, (case, shape, k, Z) in CASES.items():
        figures = np.array([case(mesh, k or resonance(mesh), Z) for mesh in map(shape, sizes)])
        rows.append([name, *(f"{error:.2%}" for error in figures.T.flat)])
    print_table(["case", *titles], rows)


if __name__ == "__main__":
    main()
