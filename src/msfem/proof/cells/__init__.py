"""The proof for tensor grids in two or three dimensions, with conditions of any kind.

Each cell is mapped to the unit square or cube. The energy is a sum of *terms*: conduction, and one
for each transfer, which is a Robin side or leakage. Every term has the same three parts:

- The *gradient* g. For conduction it is ∇û on the unit cube, less any pre-gradient. For a
  transfer it is û − u_c.
- The *flux* σ, as a density of flow on the unit cube, so that ∫ g·σ needs no widths.
- The *weight* W, which holds A or the transfer, and the cell's shape. The exact fields have σ = Wg.

`model` puts a problem on a grid, `pair` makes any fields admissible, `integrals` encloses their
products, and `certificate` turns those into intervals. docs/proof.md has the argument.
"""
