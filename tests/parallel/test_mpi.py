"""Real MPI ranks. The tests marked `stack` are also run on the MPI and ScaLAPACK from pip."""

import ctypes.util
import re
import sys
from pathlib import Path

import pytest
from mpi_launch import run_ranks

pytestmark = pytest.mark.alone

CHECKS = Path(__file__).parents[1] / "mpi_programs" / "checks.py"


SCALE = CHECKS.with_name("scale_checks.py")


def check(ranks, *names, program=CHECKS):
    job = run_ranks(ranks, [sys.executable, program, *names], timeout=240)
    assert job.returncode == 0, job.stdout + job.stderr
    assert job.stdout.split() == [word for name in names for word in ("passed", name)]


def check_all(ranks, program):
    job = run_ranks(ranks, [sys.executable, CHECKS.with_name(program)], timeout=240)
    assert job.returncode == 0 and job.stdout.startswith("passed"), job.stdout + job.stderr


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.stack), 3, 4, 5, 7])
def test_every_strategy_matches_dense(ranks):
    check(ranks, "strategies", "shapes")


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.stack), 4])
def test_every_kind_of_matrix_and_vector(ranks):
    check(ranks, "operators", "vectors")


@pytest.mark.parametrize("ranks", [5, 8])
def test_the_papers_rule_is_the_same_on_any_number_of_ranks(ranks):
    check(ranks, "papers_rule")


@pytest.mark.parametrize("ranks", [2, 3])
def test_from_products_alone(ranks):
    check(ranks, "products_only")


@pytest.mark.parametrize("ranks", [2, 5])
def test_shared_generators(ranks):
    check(ranks, "shared_generators")


@pytest.mark.parametrize("ranks", [pytest.param(2, marks=pytest.mark.stack), 3])
def test_cholesky_vector_shifts_and_inverse_diagonals(ranks):
    check_all(ranks, "definite_checks.py")


@pytest.mark.parametrize("ranks", [2, 5])
def test_smooth_kernels_and_cauchy_like_transforms(ranks):
    check_all(ranks, "smooth_checks.py")


@pytest.mark.parametrize("ranks", [2, 3])
def test_stencils_borders_and_bases_of_right_hand_sides(ranks):
    check_all(ranks, "structure_checks.py")


@pytest.mark.stack
def test_dense_lu():
    check_all(3, "dense_checks.py")


def test_ffts_and_moves_between_peers():
    check(5, "ffts", "only_peers", "long_messages", program=SCALE)


def test_nothing_of_size_n_on_a_rank():
    check(4, "small_ranks", "divided_clustering", "no_bulk_in_pickles", program=SCALE)


@pytest.mark.parametrize("ranks", [3, 4])
def test_even_work_and_matrices_that_stay_where_they_are(ranks):
    check(ranks, "even_tiles", "block_cyclic", program=SCALE)


def test_all_ranks_write():
    check(3, "saves", "scales_and_shifts", program=SCALE)


@pytest.mark.stack
def test_scalapack_gets_threads():
    check(2, "threads", program=SCALE)


def test_badly_scaled_systems():
    check(3, "mixed_units")


@pytest.mark.stack
def test_the_papers_layout_and_calls():
    check(4, "layout", "sequence")


@pytest.mark.stack
def test_errors_reach_all_ranks_and_communicators_are_free_to_use():
    check(4, "communicators", "failures", "after_finalize")


def test_a_thousand_solves_leak_no_grid():
    check(2, "many_solves")


@pytest.mark.stack
def test_a_lonely_failure_ends_the_job_with_its_traceback():
    job = run_ranks(3, [sys.executable, CHECKS, "lonely_failure"], timeout=60)
    assert job.returncode != 0
    assert (
        "rank 1 failed alone" in job.stderr
        and "ZeroDivisionError: the user's own bug" in job.stderr
    )


def test_a_failure_on_one_rank_harms_nothing_else():
    faults = CHECKS.with_name("fault_checks.py")
    check(
        2, "saves", "loads", "checkpoints", "callbacks", "solvers", "smooth_kernels", program=faults
    )
    check(3, "removed_folder", "unlike_errors", "blocks_on_one_rank", program=faults)


def test_no_collective_depends_on_what_is_a_ranks_own():
    check(3, "local_questions")
    check(3, "unlike_ranks", "toeplitz_batches")


def test_many_columns_on_ranks_of_unequal_size():
    check(3, "many_columns")


@pytest.mark.parametrize(
    ("name", "report"),
    [
        ("another_root", r"diverge:\s+rank 0: bcast\(root=0\).*\s+rank 1: bcast\(root=1\)"),
        ("another_scalapack_call", r"rank 0: pdgemm\(b'N'.*\s+rank 1: pdgemm\(b'T'"),
        ("another_communicator", r"rank \d waits in vain for 2 ranks in Barrier"),
    ],
)
def test_the_checks_report_ranks_that_diverge(name, report):
    job = run_ranks(2, [sys.executable, CHECKS, name], timeout=60)
    assert job.returncode != 0 and re.search(report, job.stderr), job.stderr


def without_scalapack(path):
    program = "import adaptive_hss as hss; hss.DistributedMatrix((4, 4))"
    job = run_ranks(2, [sys.executable, "-c", program], timeout=60, env={"HSS_SCALAPACK": path})
    assert (
        job.returncode != 0 and "found no ScaLAPACK" in job.stderr and "Install one" in job.stderr
    )
    return job.stderr


def test_a_missing_scalapack_is_named():
    assert "/nowhere/libscalapack.so" in without_scalapack("/nowhere/libscalapack.so")


@pytest.mark.two_mpis
def test_a_scalapack_for_another_mpi_is_refused():
    other = ctypes.util.find_library("scalapack-mpich")
    assert other, "this test needs Open MPI in use, and MPICH's ScaLAPACK installed beside it"
    assert "built for another MPI" in without_scalapack(other)
