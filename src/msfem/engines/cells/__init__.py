"""Volumes of cells: multigrid at degree 1, and then higher degrees tile by tile.

Other packages may use these names, and no others.
"""

from msfem.engines.cells.flux import two_point_conductivity
from msfem.engines.cells.solution import VolumeSolution

__all__ = ["VolumeSolution", "two_point_conductivity"]
