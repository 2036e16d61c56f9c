"""The coarse mesh, and the primal and adjoint MsFEM solves on it."""
