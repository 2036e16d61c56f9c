"""Tensor-product grids of any degree, quadrature that follows the data, and fine solves."""
