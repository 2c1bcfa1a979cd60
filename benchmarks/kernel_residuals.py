"""A seeded search for a kernel system whose true residual misses rtol without a warning.

python benchmarks/kernel_residuals.py [first seed] [number of seeds] [--estimates]

The truth is one exact product. `--estimates` turns the solver's own exact passes off, as they are
for larger matrices, so that every reported residual is an estimate.
"""

import sys
import warnings
from collections import defaultdict

import numpy as np
from tables import print_table

import adaptive_hss as hss
from adaptive_hss._operators.smooth import fast_product
from adaptive_hss.problems import kernel_matrix

KERNELS = [("gaussian", 1.5), ("matern", 0.5), ("gaussian", 1.5), ("matern", 1.5), ("matern", 2.5)]


def uniform(n, dim, rng):
    return rng.random((n, dim))


def lines(n, dim, rng):
    points, count = np.zeros((n, dim)), int(rng.integers(5, 40))
    points[:, 0] = np.arange(n) // count * count / n
    points[:, 1:] = rng.permuted(np.tile(np.arange(count) / count, (dim - 1, 1)), axis=1).T[
        np.arange(n) % count
    ]
    return points


def grid(n, dim, rng):
    side = int(np.ceil(n ** (1 / dim)))
    return np.indices((side,) * dim).reshape(dim, -1).T[:n] / side


def clusters(n, dim, rng):
    which = rng.integers(count := int(rng.integers(3, 60)), size=n)
    widths = 10 ** rng.uniform(-4, -1, (count, 1))
    return rng.random((count, dim))[which] + widths[which] * rng.standard_normal((n, dim))


def duplicates(n, dim, rng):
    sites = rng.random((n // int(rng.integers(2, 50)), dim))
    return sites[rng.integers(len(sites), size=n)]


def thin_layers(n, dim, rng):
    points = rng.random((n, dim))
    points[:, -1] = rng.integers(4, size=n) * 0.03 + 1e-5 * points[:, -1]
    return points


def far_outliers(n, dim, rng):
    points = rng.random((n, dim))
    points[:20] *= 10 ** rng.uniform(0.3, 4, (20, 1))
    return points


CLOUDS = [uniform, lines, grid, clusters, duplicates, thin_layers, far_outliers]


def draw(seed, sizes=(5000, 30_000)):
    """A kernel matrix, a right-hand side and rtol."""
    rng, cloud, dim = np.random.default_rng(seed), CLOUDS[seed % 7], 1 + seed % 3
    n = int(np.exp(rng.uniform(*np.log(sizes))))
    # Ranks in a volume are high, so a quick search takes fewer points there, and a longer range.
    n = min(n, 5000 + n // 6) if dim == 3 else n
    length = 10 ** rng.uniform(*{1: (-3, 0), 2: (-1.7, 0), 3: (-0.3, 0.5)}[dim])
    (kernel, nu), points = KERNELS[seed % 5], cloud(n, dim, rng)
    if seed % 50 == 3:  # a general smoothness, whose Bessel function is slow
        kernel, nu, points = "matern", 1.0, points[:: -(-n // 5200) if n >= 10_400 else 1][:5200]
    K = kernel_matrix(points, kernel, length, nu, shift=10 ** rng.uniform(-3, 0))
    noise, spike = rng.standard_normal(len(points)), np.arange(len(points)) == rng.integers(5000)
    b = [noise, np.sin(7 * points.sum(axis=1)) + 0.1 * noise, 1.0 * spike][rng.integers(3)]
    return K, b, 10.0 ** -rng.integers(4, 11)


def trial(seed, sizes=(5000, 30_000)):
    """The result, the true residual over what was promised, and whether anything warned."""
    K, b, rtol = draw(seed, sizes)
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.simplefilter("ignore", hss.CompressionWarning)
        result = hss.solve(K, b, rtol, rng=seed)
    true = np.linalg.norm(K @ result.x - b) / np.linalg.norm(b)
    return result, true, rtol, bool(caught)


def main(first=0, count=300):
    found = defaultdict(list)
    for seed in range(first, first + count):
        result, true, rtol, warned = trial(seed)
        print(
            seed,
            len(result.x),
            f"{rtol:.0e} {result.residual:.1e} {true:.1e}",
            result.verified,
            warned,
            f"{sum(a.seconds for a in result.attempts):.1f} s",
            [a.method for a in result.attempts],
            file=sys.stderr,
        )
        row = true / rtol, true / result.residual, result.verified, warned, result.residual > rtol
        for name in (CLOUDS[seed % 7].__name__, "all"):
            found[name].append(row)
    rows = []
    for name in [*(cloud.__name__ for cloud in CLOUDS), "all"]:
        excess, understated, verified, warned, admitted = np.array(found[name]).T
        silent = (excess > 1) & (warned == 0) & (admitted == 0)
        counts = (int(column.sum()) for column in (verified, warned, admitted, silent))
        rows.append([name, len(excess), *counts, float(understated.max())])
    header = ["points", "runs", "verified", "warned", "reported above rtol", "silent misses"]
    print_table([*header, "largest true / reported"], rows, "Residuals of built-in kernels")


if __name__ == "__main__":
    if "--estimates" in sys.argv:
        fast_product.FREE_SECONDS = fast_product.TRUSTED_SHARE = 0
    main(*(int(word) for word in sys.argv[1:] if word.isdecimal()))
