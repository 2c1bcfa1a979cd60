#!/bin/bash
# sbatch [--nodes=N ...] jobscripts/strong-scaling.slurm CONFIG [options of hss-solve]
#
# Solves one problem on 1, 2, 4, ... ranks up to the whole job, or on the counts in HSS_RANKS.
# The reports and a table go to the folder scaling-JOBID.
#SBATCH --job-name=hss-scaling
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=4
#SBATCH --cpus-per-task=1
#SBATCH --exclusive
#SBATCH --time=01:00:00
#SBATCH --output=%x-%j.log

config=${1:?usage: sbatch strong-scaling.slurm CONFIG [options of hss-solve]}
shift

# Load the site's MPI and ScaLAPACK modules here. HSS_VENV names the environment of hss-solve.
if [[ -n $HSS_VENV ]]; then source "$HSS_VENV/bin/activate" || exit 1; fi
export OMP_NUM_THREADS=${HSS_THREADS:-${SLURM_CPUS_PER_TASK:-1}}

tasks=${SLURM_NTASKS:-$((SLURM_NTASKS_PER_NODE * SLURM_JOB_NUM_NODES))}
per_node=$(((tasks + SLURM_JOB_NUM_NODES - 1) / SLURM_JOB_NUM_NODES))
counts=${HSS_RANKS:-$(for ((p = 1; p < tasks; p *= 2)); do echo $p; done; echo "$tasks")}
folder=$PWD/scaling-$SLURM_JOB_ID
mkdir -p "$folder" || exit 1
# In a config, a quote within quotes and a dollar sign are both written twice.
quoted=${folder//\'/\'\'}
quoted=${quoted//\$/\$\$}

status=0
for ranks in $counts; do
    echo "== $ranks ranks"
    # One seed for all runs, and no checkpoint from which one could read another's work. A
    # failure, such as too little memory on few ranks, does not end the sweep.
    srun --ntasks="$ranks" --nodes=$(((ranks + per_node - 1) / per_node)) \
        --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" --cpu-bind=cores --kill-on-bad-exit \
        hss-solve "$config" --set compression.rng=1 --set checkpoint=null --set 'output={}' \
        --set "output.report='$quoted/ranks-$ranks.json'" "$@" || status=$?
done

python3 - "$folder" <<'PYTHON' | tee "$folder/table.txt"
import json, pathlib, sys

paths = pathlib.Path(sys.argv[1]).glob("ranks-*.json")
reports = sorted((json.loads(path.read_text()) for path in paths), key=lambda r: r["processes"])
times = [r["seconds"]["compress_and_factor"] + r["seconds"]["solve"] for r in reports]
print("ranks   seconds  speed-up  efficiency  peak GB/rank  residual")
for report, seconds in zip(reports, times):
    ranks, speed_up = report["processes"], times[0] / seconds
    efficiency = speed_up * reports[0]["processes"] / ranks
    print("%5d %9.2f %9.2f %11.2f %13.2f %9.1e"
          % (ranks, seconds, speed_up, efficiency, report["memory"]["peak"] / 1e9, report["residual"]))
PYTHON
exit "$status"
