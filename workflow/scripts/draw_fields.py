"""Draw one case's medium, its solutions and its adjoints."""

from pathlib import Path
from typing import TYPE_CHECKING

from msfem.api.problems import read_for_the_paper
from msfem.engines.store import Store
from msfem.files import read_arrays
from replication.drawing import save
from replication.field_figures import adjoint_figure, medium_figure, solution_figure
from replication.fine_fields import FineFields
from replication.logs import log_to
from replication.pixels import PixelGrid
from replication.studies import Variant, starting_mesh

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log_to(snakemake.log[0])
case = snakemake.wildcards.case
problem = read_for_the_paper(snakemake.input.problem)
store = Store(problem.medium, Path(snakemake.input.store), writable=False)
mesh = starting_mesh(problem, snakemake.params.grid, store)
coarse = Variant(**snakemake.params.start).on(problem, mesh)
fields = coarse.fields(read_arrays(snakemake.input.solution, "online")["primal"])
pixels = PixelGrid(problem.medium)
fine = FineFields.read(snakemake.input.reference)
msfem = pixels.picture(mesh.skeleton.grids, fields, problem.loads.offset)
reference = pixels.picture([fine.grid], fine.potentials[:1], problem.loads.offset)
adjoints = {
    goal: pixels.picture([fine.grid], [z])
    for goal, z in zip(problem.goals, fine.potentials[1:], strict=True)
}
title = f"{case}: the reference, and MsFEM on the starting mesh"
save(medium_figure(case, problem), snakemake.output.medium)
save(solution_figure(title, problem, reference, msfem), snakemake.output.solution)
save(adjoint_figure(f"{case}: the adjoints", problem, adjoints), snakemake.output.adjoints)
