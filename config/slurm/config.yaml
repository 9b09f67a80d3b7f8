# snakemake --profile config/slurm. Each rule declares its own memory and time.
executor: slurm
jobs: 200
latency-wait: 60
# squeue answers even where the cluster has no accounting database.
slurm-status-command: squeue
# default-resources: { slurm_partition: batch, slurm_account: mine }
