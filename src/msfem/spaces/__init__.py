"""Tensor grids, their polynomial bases, and Gauss rules."""
