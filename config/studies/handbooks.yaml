# The two handbook functions of the paper's section 4.3: the medium has no defect.
domain: [-1, 1, -1, 1]
parameters: {eps: 0.05}
coefficient: 3 + cos(2*pi*x/eps) + cos(2*pi*y/eps)
scale: eps
goals:
  mean: {kind: mean, box: [-2*eps, 2*eps, -2*eps, 2*eps]}
  x-gradient: {kind: gradient, direction: x, box: [-2*eps, 2*eps, -2*eps, 2*eps]}
