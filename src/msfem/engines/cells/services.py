"""What other packages may ask of this engine, besides its offer."""

from msfem.engines.cells.checks import check
from msfem.engines.cells.solution import solve_shard
from msfem.engines.cells.two_point import two_point_conductivity

__all__ = ["check", "solve_shard", "two_point_conductivity"]
