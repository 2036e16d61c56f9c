# Snakemake reads this by itself. Two heavy jobs fit in the memory budget.
resources:
  mem_mb: 4000
# The default starts a solver for each choice of jobs.
scheduler: greedy
# An interrupted run resumes. workflow/rules/common.smk takes a lock that dies with its process.
rerun-incomplete: true
nolock: true
show-failed-logs: true
