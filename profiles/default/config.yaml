# Snakemake reads this by itself. Two heavy jobs fit in the memory budget.
resources:
  # As `mem_mb` it would cap `--set-resources`. workflow/rules/common.smk makes `mem_mb` of it.
  budget_mb: 4000
# The default starts a solver for each choice of jobs.
scheduler: greedy
# An interrupted run resumes. workflow/rules/common.smk takes a lock that dies with its process.
rerun-incomplete: true
nolock: true
show-failed-logs: true
