"""Direct solves on one tensor grid.

Other packages may use these names, and no others.
"""

from msfem.engines.direct.assembly import (
    assembled,
    curl_load,
    gradient_load,
    matrix_batches,
    nodal_stiffness,
    potential_load,
)
from msfem.engines.direct.cell_points import CellPoints
from msfem.engines.direct.condensation import Condensed, with_least_shift
from msfem.engines.direct.dissection import Dissection
from msfem.engines.direct.equilibration import Equilibrator, StreamProblem, local_flux, stream_load
from msfem.engines.direct.evaluation import balance, fields_at, named_flows
from msfem.engines.direct.grids import MAX_DEGREE, jump_lines
from msfem.engines.direct.moments import LoadMoments, Moments
from msfem.engines.direct.offer import offer
from msfem.engines.direct.refinement import next_grid
from msfem.engines.direct.solution import MAX_UNKNOWNS, FineSolution, fits, has_formula
from msfem.engines.direct.solver import DirectSolver, solver_memory

__all__ = [
    "MAX_DEGREE",
    "MAX_UNKNOWNS",
    "CellPoints",
    "Condensed",
    "DirectSolver",
    "Dissection",
    "Equilibrator",
    "FineSolution",
    "LoadMoments",
    "Moments",
    "StreamProblem",
    "assembled",
    "balance",
    "curl_load",
    "fields_at",
    "fits",
    "gradient_load",
    "has_formula",
    "jump_lines",
    "local_flux",
    "matrix_batches",
    "named_flows",
    "next_grid",
    "nodal_stiffness",
    "offer",
    "potential_load",
    "solver_memory",
    "stream_load",
    "with_least_shift",
]
