# The batches are shared out over a job array. The store must be on a disk that the nodes share.
defaults: [cpu, _self_]
workers: 64              # the size of the array, at most
slurm:
  cluster: slurm         # local tries the same path on this machine
  partition: null
  minutes: 60            # a task that runs out of time is requeued, and continues
  memory_gb: 4           # null leaves it to SLURM, or to extra.mem_per_cpu
  gpus: 0                # with hardware.device=cuda
  max_requeues: 20
  extra: {}              # further sbatch options, as in +hardware.slurm.extra.account=mine
