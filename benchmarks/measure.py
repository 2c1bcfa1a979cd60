"""One timed run in a fresh process: compress, factor, and one solve. Prints a line of JSON.

python benchmarks/measure.py FOLDER '{"rtol": 1e-8}'    (alone, or under mpiexec)
"""

import json
import os
import subprocess
import sys
import time
import warnings

import cases
import numpy as np
from scipy.linalg import LinAlgWarning

import adaptive_hss as hss
from adaptive_hss._parallel.launch import world

# Open MPI's settings for containers and for more ranks than cores.
CROWDED = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
}


def launch(script, *arguments, ranks=1, flags=()):
    """Run a script in new processes, and return the JSON on the last line that it prints."""
    mpiexec = ["mpiexec", "-n", str(ranks), *flags] if ranks > 1 else []
    command = [*mpiexec, sys.executable, str(script), *map(str, arguments)]
    output = subprocess.check_output(command, text=True, env=CROWDED | os.environ)
    return json.loads(output.splitlines()[-1])


def measure(folder, ranks=1, **options):
    return launch(__file__, folder, json.dumps(options), ranks=ranks)


def median(runs):
    return sorted(runs, key=lambda run: run["seconds"])[len(runs) // 2]


def main(folder, options):
    comm, read = world(), cases.read_block_cyclic if options.pop("spread", False) else cases.read
    A = read(folder)
    n = A.shape[0] if read is cases.read else A.global_shape[0]
    # Every library is loaded before the clock starts and before the start-up memory is read.
    hss.compress(np.eye(200), leaf_size=10, comm=comm).factor().solve(np.ones(200))
    start_up, b = cases.restart_peak(), np.ones(n, A.dtype)
    warnings.simplefilter("ignore", LinAlgWarning)  # this times ULV alone, without refinement
    start = time.perf_counter()
    H = hss.compress(A, comm=comm, **options)
    H.factor().solve(b)
    seconds, peak = time.perf_counter() - start, cases.peak_bytes()
    x = np.random.default_rng(99).standard_normal((n, 8))
    exact = hss.multiply(A, x, comm=comm)
    report = H.stats.as_dict() | {
        "seconds": seconds,
        "compress_seconds": H.stats.seconds,
        "error": np.linalg.norm(H @ x - exact) / np.linalg.norm(exact),
        "rank": H.rank,
        "hss_bytes": H.nbytes,
        "peak_bytes": peak,
        "added_bytes": max(comm.allgather(peak - start_up)) if comm else peak - start_up,
    }
    if comm is None or comm.rank == 0:
        print(json.dumps(report))


if __name__ == "__main__":
    main(sys.argv[1], json.loads(sys.argv[2]))
