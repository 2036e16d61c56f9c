# The convergence study. The configuration's sweeps replace `cells` and `eps`.
domain: [0, 1, 0, 1]
parameters: {cells: 4, eps: 0.03}
coefficient: 3 + cos(2*pi*x/eps) + cos(2*pi*y/eps)
scale: eps
source: sin(pi*x) * sin(pi*y)
goals:
  mean: {kind: mean}
mesh: {coarse: [cells, cells]}
