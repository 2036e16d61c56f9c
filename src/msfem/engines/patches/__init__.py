"""Multiscale solves by patches, for media that are too fine for one grid.

Other packages may use these names, and no others.
"""

from msfem.engines.patches.offer import first_layout, offer
from msfem.engines.patches.offline import Patches
from msfem.engines.patches.solution import MultiscaleSolution

__all__ = ["MultiscaleSolution", "Patches", "first_layout", "offer"]
