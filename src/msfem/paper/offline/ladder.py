"""Another name for `GridHierarchy`."""

from msfem.paper.offline.hierarchy import GridHierarchy as Ladder

__all__ = ["Ladder"]
