"""Draw the final meshes of one goal's loop beside those of the energy loop."""

from pathlib import Path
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
history = history[(history.goal == goal) & (history.enrichment == "domain")]
files = {
    "goal": Path(snakemake.input.goal_meshes, f"{snakemake.wildcards.goal}-domain.npz"),
    "energy": snakemake.input.energy_mesh,
}
meshes = {
    driver: Discretisation.from_arrays(read_arrays(file, "discretisation"))
    for driver, file in files.items()
}
hierarchy = GridHierarchy(problem, snakemake.params.levels)
figure = comparison_figure(problem, hierarchy, goal, meshes, history)
save(figure, snakemake.output[0])
