# snakemake --workflow-profile profiles/slurm. It needs the `slurm` extra and a shared file system.
executor: slurm
jobs: 100
# A shard that is killed, or loses its node, is submitted again, alone.
retries: 2
rerun-incomplete: true
nolock: true
latency-wait: 60
show-failed-logs: true
# squeue works on every cluster; sacct needs the accounting database.
slurm-status-command: squeue
# Name your site's own here:
# default-resources: {slurm_partition: standard, slurm_account: mine}
