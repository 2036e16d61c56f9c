# -div(A grad u) = f on a rectangle: here, the head u in an aquifer with a pumped well.
# `msfem check` draws this file, and `msfem certify` bounds its goals. Use any consistent units.
version: 1

domain: [0, 200, 0, 100]            # x0, x1, y0, y1

parameters: {wavelength: 12}        # named numbers, for formulas

# A is a number, a formula of x and y, boxes on a background, or a file:
#   coefficient: {file: permeability.csv}
#   coefficient: {file: rock.png, phases: {0: 1e-5, 255: 1e-3}}
#   coefficient: {file: model.GRDECL, keyword: PERMX, slice: {k: 3}}
#   coefficient: {xx: 1e-3, yy: 1e-4}
coefficient:
  background: 1e-3 * exp(sin(2*pi*(y + 0.2*x) / wavelength))
  boxes:
    - {box: [60, 70, 0, 70], value: 1e-5}       # a clay wall

# f takes the same forms. A negative one draws water out.
source:
  background: 0
  boxes:
    - {box: [138, 142, 48, 52], value: -1e-4}

# `dirichlet` fixes u. `neumann` fixes the inflow A grad u . n, with n outward.
boundary:
  left: {dirichlet: 25}
  right: {dirichlet: 20}
  bottom: {neumann: 0}
  top: {neumann: 0}

# The kinds are mean, gradient, flux and side_mean. A box defaults to the whole domain.
goals:
  well_head: {kind: mean, box: [138, 142, 48, 52]}
  flux_past_wall: {kind: flux, direction: x, box: [60, 70, 70, 100]}

tolerance: 0.01                     # the half-width wanted, relative to each goal's value
