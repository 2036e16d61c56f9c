"""The certificate's integrals for piecewise polynomials on plane tensor grids."""
