"""Tensor grids in two and three dimensions, with conditions of any kind.

Only the offer is imported here, so that a problem that goes to another engine does not load this
one. Other packages may use that and `services`.
"""

from msfem.engines.cells.offer import offer

__all__ = ["offer"]
