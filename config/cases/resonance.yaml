# A uniform flow through a periodic medium. The coarse solution is linear, so what a fine grid
# leaves is resonance: each patch holds 4.25 periods. This case is not the paper's.
domain: [0, 1, 0, 1]
parameters: {eps: 1/17}
coefficient: exp(cos(2*pi*x/eps) + cos(2*pi*y/eps))
scale: eps
boundary:
  left: {dirichlet: 0}
  right: {dirichlet: 1}
  bottom: {neumann: 0}
  top: {neumann: 0}
goals:
  flux: {kind: flux, direction: x, box: [7*eps, 10*eps, 7*eps, 10*eps]}
mesh: {coarse: [4, 4]}
tolerance: 0.01
