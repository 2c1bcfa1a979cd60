"""Scatter plane waves off a sound-soft unit sphere, without ever storing the matrix.

    python benchmarks/acoustic_sphere.py                  # 27,380 panels
    python benchmarks/acoustic_sphere.py --panels 2000 --wavenumber 4
    mpiexec -n 2 python benchmarks/acoustic_sphere.py --mpi

Prints the sizes, the times and the error of the far field against the Mie series.
"""

import argparse
import sys
import time

import numpy as np
from scipy.special import eval_legendre, spherical_jn, spherical_yn

import adaptive_hss as hss
from adaptive_hss._parallel.memory import peak_bytes
from adaptive_hss.problems import bem


def mie_far_field(k: float, cosines: np.ndarray) -> np.ndarray:
    """The exact pattern, at the given cosines of the angle to the incident direction."""
    degrees = np.arange(int(k + 4 * k ** (1 / 3)) + 12)
    j, y = spherical_jn(degrees, k), spherical_yn(degrees, k)
    modes = 1j / k * (2 * degrees + 1) * j / (j + 1j * y)
    return eval_legendre(degrees, cosines[..., None]) @ modes


def random_directions(count: int, rng: np.random.Generator) -> np.ndarray:
    vectors = rng.standard_normal((count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--panels", type=int, default=27380, help="rounded to 20 f^2 (default: %(default)s)")
    add("--wavenumber", type=float, default=10.0, help="(default: %(default)s)")
    add("--waves", type=int, default=8, help="incident waves (default: %(default)s)")
    add("--compression-rtol", type=float, default=1e-4, help="(default: %(default)s)")
    add("--rtol", type=float, default=1e-6, help="of the residual (default: %(default)s)")
    add("--dtype", choices=["complex128", "complex64"], default="complex128")
    add("--mpi", action="store_true", help="run on all ranks of MPI's world")
    return parser.parse_args()


def main() -> int:
    args, rng, comm = arguments(), np.random.default_rng(1), None
    if args.mpi:
        from mpi4py.MPI import COMM_WORLD as comm

    problem = bem.HelmholtzProblem(bem.sphere_mesh(args.panels), args.wavenumber, args.dtype)
    incident, observers = random_directions(args.waves, rng), random_directions(200, rng)
    start = time.perf_counter()
    solver = hss.Solver(
        problem.operator,
        compression_rtol=args.compression_rtol,
        points=problem.points,
        rng=1,
        comm=comm,
    )
    factored = time.perf_counter()
    result = solver.solve(problem.rhs(incident), rtol=args.rtol)
    solved = time.perf_counter()

    exact = mie_far_field(args.wavenumber, observers @ incident.T)
    error = np.linalg.norm(problem.far_field(result.x, observers) - exact) / np.linalg.norm(exact)
    H, n = solver.H, len(problem.mesh)
    dense = n**2 * H.dtype.itemsize
    peak = peak_bytes() if comm is None else comm.allreduce(peak_bytes())

    def size(nbytes: int) -> str:
        return f"{nbytes / 1e6:,.0f} MB ({nbytes / dense:.0%} of dense)"

    report = {
        "panels": f"{n:,}",
        "wavenumber": f"{args.wavenumber:g}",
        "processes x threads": f"{H.stats.processes} x {H.stats.threads}",
        "rank": H.rank,
        "compression error": f"{H.error:.1e}",
        "dense matrix": f"{dense / 1e6:,.0f} MB",
        "HSS matrix": size(H.nbytes),
        "factors": size(solver.factorization.nbytes),
        "peak memory": size(peak),
        "passes to compress": H.stats.passes,
        "refinement steps": result.iterations,
        "residual": f"{result.residual:.1e}",
        "error against Mie": f"{error:.1e}",
        "compress and factor": f"{factored - start:.1f} s",
        f"solve {args.waves} waves": f"{solved - factored:.1f} s",
    }
    if comm is None or comm.rank == 0:
        print("\n".join(f"{name:<22}{value}" for name, value in report.items()))
    return 0 if result.converged else 1


if __name__ == "__main__":
    sys.exit(main())
