#!/bin/sh
# usage: install-test.sh PYTHON sdist|wheel|manylinux|git
#
# Install into a clean environment outside the checkout, and run the main job from it, alone and on
# two ranks. On x86-64 the MPI stack comes from pip; with the sdist, some MPI tests run on it too.
# The manylinux wheel is installed without compiling anything, and then copied to dist/.
set -eu
python=$1 from=$2 checkout=$PWD scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# A copy, so that this can run while the checkout itself is being built.
mkdir "$scratch/source"
tar -c --exclude=build --exclude=dist --exclude='*.egg-info' -- * | tar -x -C "$scratch/source"
"$python" -m venv "$scratch/env"
"$python" -m venv "$scratch/tools"
cd "$scratch"
tools/bin/pip install --quiet build

build() { tools/bin/python -m build "$@" --outdir . source >log 2>&1 || { cat log; exit 1; }; }
case $from in
    sdist) build --sdist; package="$(echo ./*.tar.gz)[mkl]"
        env/bin/pip install --quiet pytest pytest-timeout ;;
    wheel) build; package="$(echo ./*.whl)[mkl]" ;;
    manylinux)
        tools/bin/pip install --quiet auditwheel patchelf
        build
        PATH="$scratch/tools/bin:$PATH" auditwheel repair --strip --wheel-dir repaired ./*.whl
        package="$(echo repaired/*.whl)[mkl]"
        export PIP_ONLY_BINARY=:all: CC=false ;;
    git) package="adaptive-hss[mkl] @ git+file://localhost$checkout" ;;  # pip 23 needs a host
    *) echo "cannot install from '$from': choose sdist, wheel, manylinux or git" >&2; exit 2 ;;
esac
env/bin/pip install --quiet "$package"
export PATH="$scratch/env/bin:$PATH" OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export I_MPI_FABRICS=shm

hss-solve --example qchem
timeout 300 hss-solve qchem.yaml
timeout 300 mpiexec -n 2 hss-solve qchem.yaml
if [ -x env/bin/mpiexec ]; then
    timeout 120 mpiexec -n 2 hss-solve --check | tee check.txt
    grep -q MKL check.txt
    [ "$from" != sdist ] || pytest -q -m stack -p no:cacheprovider "$checkout/tests/parallel/test_mpi.py"
fi
if [ "$from" = manylinux ]; then
    mkdir -p "$checkout/dist"
    cp -v repaired/*.whl "$checkout/dist"
fi
