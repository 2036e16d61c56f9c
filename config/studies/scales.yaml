# The study in ε, on the medium and the load of `defect_exp`. The configuration replaces `eps`.
domain: [-1, 1, -1, 1]
parameters: {eps: 0.05}
coefficient: 3 + cos(2*pi*x/eps) + cos(2*pi*y/eps) + 5*exp(-(x**2 + y**2)/eps**2)
scale: eps
source: exp(-(x**2 + y**2))
goals:
  centre: {kind: mean, box: [-0.1, 0.1, -0.1, 0.1]}
tolerance: 0.01
