"""Draw the convergence study, and the paper's two handbook functions."""

from typing import TYPE_CHECKING

from msfem.api.problems import read_for_the_paper
from msfem.paper.bounds.handbook import Handbook
from replication.curve_figures import convergence_figure
from replication.drawing import save
from replication.field_figures import adjoint_figure
from replication.logs import log_to
from replication.pixels import PixelGrid
from replication.tables import read_rows

if TYPE_CHECKING:
    from snakemake.iocontainers import snakemake

log_to(snakemake.log[0])
save(convergence_figure(read_rows(snakemake.input.convergence)), snakemake.output.convergence)
problem = read_for_the_paper(snakemake.input.problem)
pictures = {}
for goal in problem.goals:
    handbook = Handbook(problem, goal, snakemake.params.max_unknowns)
    handbook.refine(problem.tolerance * handbook.adjoint.norm)
    (piece,) = handbook.adjoint.pair.pieces
    pictures[goal] = PixelGrid(problem.medium).picture([piece.grid], [piece.potential])
figure = adjoint_figure("Handbook functions", problem, pictures, with_medium=True)
save(figure, snakemake.output.handbooks)
