from dataclasses import replace
from typing import TYPE_CHECKING

from msfem.adapt.certify import MAX_STEPS, certify_within
from msfem.files import write_json
from msfem.problem.problem_file import read_problem
from msfem.report.logs import log_to

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log = log_to(snakemake.log[0])
problem = read_problem(snakemake.input.problem)
factor = snakemake.params.tolerance / problem.tolerance
problem = replace(
    problem,
    tolerance=snakemake.params.tolerance,
    absolute_tolerance=factor * problem.absolute_tolerance,
)
result = certify_within(problem, MAX_STEPS, snakemake.params.max_unknowns)
log.info(result.reason)
rows = [
    {"case": snakemake.wildcards.case, "goal": name, "q_reference": interval.value}
    | {"lower": interval.lower, "upper": interval.upper, "unknowns": result.unknowns}
    for name, interval in result.goals.items()
]
write_json(snakemake.output[0], "rows", {"rows": rows})
