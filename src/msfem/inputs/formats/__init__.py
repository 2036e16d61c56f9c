"""Grids of cell values from users' files. `grid.open_grid` is the entry point."""
