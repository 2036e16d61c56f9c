"""Certify a case's goals by direct fine solves, keep the potentials, and check by scikit-fem."""

from dataclasses import replace
from typing import TYPE_CHECKING

from msfem.api.certify import certify_directly
from msfem.api.problems import read_for_the_paper
from msfem.problem.plane.view import as_plane
from msfem.proof.grids.pair import Pair
from replication.fine_fields import FineFields
from replication.logs import log_to
from replication.plain_solve import plain_values
from replication.records import write_rows

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log = log_to(snakemake.log[0])
problem = read_for_the_paper(snakemake.input.problem)
factor = snakemake.params.tolerance / problem.tolerance
strict = replace(
    problem.whole,
    tolerance=snakemake.params.tolerance,
    absolute_tolerance=factor * problem.whole.absolute_tolerance,
)
result = certify_directly(as_plane(strict), snakemake.params.max_unknowns)
log.info(result.reason)
plain = plain_values(problem, result.unknowns)
rows = [
    {"goal": name, "q_reference": i.value, "lower": i.lower, "upper": i.upper}
    | {"allowed_error": problem.whole.allowed_error(i.value), "unknowns": result.unknowns}
    | {"q_scikit_fem": plain[name]}
    for name, i in result.goals.items()
]
pairs = [p for p in (result.primal, *result.adjoints.values()) if isinstance(p, Pair)]
FineFields.of(pairs).save(snakemake.output.fields)
write_rows(snakemake.output.rows, rows, case=snakemake.wildcards.case)
