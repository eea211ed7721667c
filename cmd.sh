# shellcheck shell=bash disable=SC2034
# Where jobs run. Set this to local, slurm or sge; docs/cluster.md has the rest.
cmd_backend=local

# train_cmd runs features and EM, cuda_cmd trains networks and scores with them, and decode_cmd scores the rest.
# Kaldi's run.pl, slurm.pl and queue.pl can stand in for ours.
case $cmd_backend in
  local)
    cores=$(OMP_NUM_THREADS='' OMP_THREAD_LIMIT='' nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
    export train_cmd="utils/run.py"
    export cuda_cmd="utils/run.py --gpu 1"
    export decode_cmd="utils/run.py"
    default_nj=$((cores < 8 ? cores : 8))
    max_parallel=$(((cores + 7) / 8)) # systems at work side by side; with several GPUs, set their number
    ;;
  slurm | sge)
    # No more than your partitions allow. A training that reaches its limit goes on in a new job.
    cpu_time=4:00:00
    gpu_time=4:00:00
    export train_cmd="utils/$cmd_backend.py --time $cpu_time --mem 2G"
    export cuda_cmd="utils/$cmd_backend.py --time $gpu_time --mem 4G --gpu 1"
    export decode_cmd="utils/$cmd_backend.py --time $cpu_time --mem 2G"
    default_nj=20
    max_parallel=32
    ;;
  *)
    echo "cmd.sh: cmd_backend must be local, slurm or sge, not '$cmd_backend'." >&2
    return 1
    ;;
esac
