"""Tensor grids in two and three dimensions, with conditions of any kind.

Other packages may use these names, and no others.
"""

from msfem.engines.cells.evaluation import balance
from msfem.engines.cells.offer import check, solve_shard, two_point_conductivity
from msfem.engines.cells.solution import CellSolution

__all__ = ["CellSolution", "balance", "check", "solve_shard", "two_point_conductivity"]
