"""Grids of cell values from users' files. `grid.read_grid` is the entry point."""
