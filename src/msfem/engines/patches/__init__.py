"""Multiscale solves by patches, for media that are too fine for one grid.

Other packages may use these names, and no others.
"""

from msfem.engines.patches.offer import first_layout, offer
from msfem.engines.patches.offline import Patches

__all__ = ["Patches", "first_layout", "offer"]
