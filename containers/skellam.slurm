#!/bin/bash
# Runs a case for as many time limits as it needs: the run saves a checkpoint before each limit,
# and the job goes back into the queue and resumes.
#
#   sbatch --ntasks=64 --time=12:00:00 containers/skellam.slurm CASE [OPTIONS OF skellam run]
#
# SKELLAM_LAUNCHER      what starts the ranks (default: srun), such as "srun --mpi=pmi2" or mpirun
# SKELLAM_IMAGE         an Apptainer image to run in (default: none; skellam is on the PATH)
# SKELLAM_MAX_REQUEUES  how often the job may go back into the queue (default: 50)
#
#SBATCH --job-name=skellam
#SBATCH --ntasks=4
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@300
set -u

if (($# == 0)); then
    echo "usage: sbatch [OPTIONS] skellam.slurm CASE [OPTIONS OF skellam run]" >&2
    exit 2
fi
read -ra command <<<"${SKELLAM_LAUNCHER:-srun}"
if [[ -n ${SKELLAM_IMAGE:-} ]]; then
    command+=(apptainer exec "$SKELLAM_IMAGE")
fi
command+=(skellam run --resume)
# Not every launcher passes a signal on, so the run watches the clock too where Slurm tells the end.
if [[ -n ${SLURM_JOB_END_TIME:-} ]]; then
    left=$((SLURM_JOB_END_TIME - $(date +%s)))
    ((left < 2)) || command+=(--max-wall-time "$((left > 360 ? left - 180 : left / 2))")
fi

# Launchers pass SIGUSR1 on to the ranks, whereas srun answers SIGTERM by killing them.
request="" launcher=""
stop() {
    [[ $request == cancel ]] || request=$1
    [[ -z $launcher ]] || kill -USR1 "$launcher" 2>/dev/null
}
trap 'stop requeue' USR1
trap 'stop cancel' TERM INT

# In the background, since bash runs no trap while it waits for a foreground command.
"${command[@]}" "$@" &
launcher=$!
# A signal ends a wait early, and the last wait gives the launcher's own status.
while kill -0 "$launcher" 2>/dev/null; do
    wait "$launcher"
done
wait "$launcher"
status=$?

# 3 is "stopped and resumable". Ranks that were still starting die of the signal instead.
if ((status < 3)) || [[ $status != 3 && $request != requeue ]]; then
    exit "$status"
fi
# After scancel the job must end, and after a preemption Slurm requeues it by itself.
if [[ $request == cancel ]]; then
    exit 3
fi
if ((${SLURM_RESTART_COUNT:-0} >= ${SKELLAM_MAX_REQUEUES:-50})); then
    echo "not finished after ${SLURM_RESTART_COUNT:-0} requeues; submit the job again to go on" >&2
    exit 3
fi
echo "going back into the queue" >&2
if ! scontrol requeue "${SLURM_JOB_ID:-}"; then
    echo "the job could not be requeued; submit it again to go on" >&2
    exit 3
fi
