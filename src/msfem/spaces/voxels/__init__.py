"""Grids of very many cells, of which only a tile is ever spelled out.

`runs` numbers the active voxels, `window` lists those of one tile, `hierarchical` has the bases of
any degree, `entities` shares their coefficients among voxels, and `lanes` applies them.

A plane is taken as one layer of voxels of unit thickness. The *side* of a voxel is a number:
2·axis for its lower face, and one more for its upper. The number `INSIDE` stands for its volume.
"""

INSIDE = 6
