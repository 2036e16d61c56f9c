"""The proof for cell data on very many voxels, a tile at a time.

It has the terms of `proof/cells`, with weights and loads that are constant on each voxel. `model`
finds the active voxels, `tile` and `loads` spell out the problem on one window, `pair` makes any
fields admissible there, `integrals` encloses their products, and `certificate` adds up the tiles.
docs/proof.md has the argument.
"""
