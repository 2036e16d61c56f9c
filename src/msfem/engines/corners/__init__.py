"""Pixel media of any contrast, with a basis that holds the singularity of each corner.

Other packages may use these names, and no others.
"""

from msfem.engines.corners.offer import offer
from msfem.engines.corners.solution import CornerSolution

__all__ = ["CornerSolution", "offer"]
