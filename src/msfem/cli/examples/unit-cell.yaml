# One period of a composite. `msfem upscale FILE --boundary periodic` gives its whole effective
# tensor, and needs only the domain and the coefficient.
domain: [0, 1, 0, 1]

coefficient:
  background: 1
  boxes:                            # two fibres in a staircase, so the tensor has an entry xy
    - {box: [0.1, 0.6, 0.2, 0.4], value: 10}
    - {box: [0.4, 0.9, 0.4, 0.6], value: 10}

# For `msfem certify`: a unit gradient along x, through a row of such cells that repeats in y.
boundary:
  left: {dirichlet: 0}
  right: {dirichlet: 1}
  bottom: periodic
  top: periodic

goals:
  along: {kind: flow, through: right}
