"""The proof for tensor grids in two or three dimensions, with conditions of any kind.

Each cell is mapped to the unit cube. There a gradient is a slope or a value, a flux is a density of
flow, their product needs no widths, and a *weight* holds A or a transfer and the cell's shape.
"""
