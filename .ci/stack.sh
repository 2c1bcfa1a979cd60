#!/bin/sh
# Install what the tests need beyond Python, and print the pytest markers that can then run.
# As root on Debian that is everything. Otherwise MPI and ScaLAPACK come from pip if there are none.
set -eu
bin=$1
packages="openmpi-bin libopenmpi-dev libscalapack-openmpi-dev libscalapack-mpich-dev libopenblas-dev
    slurmctld slurmd slurm-client munge iproute2"

installed() { [ "$(dpkg-query -W -f '${db:Status-Status}\n' $packages 2>&1 | sort -u)" = installed ]; }

if ! installed && [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
    apt-get update -qq >&2
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes $packages >&2
fi
if installed && [ "$(id -u)" = 0 ]; then
    exit 0
fi
if [ -n "${CI:-}" ]; then
    echo "CI must run every test, which needs root and Debian's packages." >&2
    exit 1
fi
if ! "$bin/python" -c 'import adaptive_hss as hss; hss.DistributedMatrix((1, 1))' 2>/dev/null; then
    "$bin/pip" install --quiet mkl impi-rt >&2
fi
echo "Leaving out the tests that need root and Debian's Slurm, Open MPI and MPICH." >&2
echo "not slurm and not two_mpis and not hosts"
