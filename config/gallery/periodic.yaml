# A plate of 500 x 500 periods with one defect, heated off its centre and cooled on all sides.
domain: [-1, 1, -1, 1]
parameters: {eps: 0.004}
coefficient: 3 + cos(2*pi*x/eps) + cos(2*pi*y/eps) + 5*exp(-(x**2 + y**2)/eps**2)
source: exp(-4*((x - 0.4)**2 + y**2))
goals:
  centre: {kind: mean, box: [-0.2, 0.2, -0.2, 0.2]}
