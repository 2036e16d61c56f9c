from pathlib import Path
from typing import TYPE_CHECKING

from msfem.adapt.estimate import estimate
from msfem.adapt.handbook import Handbook
from msfem.bounds.patch_pairs import PatchPairs
from msfem.files import read_arrays, write_json
from msfem.offline.ladder import Ladder
from msfem.offline.store import Store
from msfem.online.solve import CoarseProblem
from msfem.problem.problem_file import read_problem
from msfem.report.logs import log_to
from msfem.report.records import rows_of

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log = log_to(snakemake.log[0])
problem, goal = read_problem(snakemake.input.problem), snakemake.params.goal
store = Store(problem.medium, Path(snakemake.input.store), writable=False)
coarse = CoarseProblem.coarsest(Ladder(problem, snakemake.params.ladder), store, problem.loads)
solution = read_arrays(snakemake.input.solution, "online")
adjoint = solution["adjoints"][list(problem.goals).index(goal)]
handbook = Handbook(problem, goal, **snakemake.params.handbook)
pairs = PatchPairs(coarse.mesh, problem.loads)
(row,) = rows_of(
    estimate(problem, coarse, pairs, solution["primal"], {goal: adjoint}, {goal: handbook})
)
handbook.save(Path(snakemake.output.handbook))
write_json(snakemake.output.bound, "rows", {"rows": [{"case": snakemake.wildcards.case} | row]})
log.info("%s", row)
