"""Draw the final meshes of one goal's loop beside those of the energy loop."""

from typing import TYPE_CHECKING

from msfem.api.problems import read_for_the_paper
from msfem.files import read_arrays
from msfem.paper.offline.hierarchy import GridHierarchy
from msfem.paper.online.discretisation import Discretisation
from replication.drawing import save
from replication.logs import log_to
from replication.mesh_figure import comparison_figure
from replication.tables import measured, read_rows

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log_to(snakemake.log[0])
goal = snakemake.params.goal
problem = read_for_the_paper(snakemake.input.problem)
history = measured(read_rows(snakemake.input.runs), read_rows([snakemake.input.reference]))
meshes = {
    driver: Discretisation.from_arrays(read_arrays(file, "discretisation"))
    for driver, file in zip(("goal", "energy"), snakemake.input.meshes, strict=True)
}
hierarchy = GridHierarchy(problem, snakemake.params.levels)
figure = comparison_figure(problem, hierarchy, goal, meshes, history[history.goal == goal])
save(figure, snakemake.output[0])
