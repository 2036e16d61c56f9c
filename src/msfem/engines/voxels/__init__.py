"""Cell data on very many voxels: one global solve, and then all else a tile at a time.

Only the offer is imported here, so that a problem that goes to another engine loads no compiler.
Other packages may use that and `services`.
"""

from msfem.engines.voxels.offer import offer, suits

__all__ = ["offer", "suits"]
