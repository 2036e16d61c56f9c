"""What other packages may ask of this engine, besides its offer."""

from msfem.engines.cells.checks import check
from msfem.engines.cells.two_point import two_point_conductivities

__all__ = ["check", "two_point_conductivities"]
