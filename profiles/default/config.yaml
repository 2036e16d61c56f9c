# Snakemake reads this by itself. Two heavy jobs fit in the memory budget.
resources:
  mem_mb: 4000
# An interrupted run resumes. workflow/rules/common.smk takes a lock that dies with its process.
rerun-incomplete: true
nolock: true
show-failed-logs: true
