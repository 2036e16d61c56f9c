# A quarter five-spot: a closed reservoir, with equal rates in and out at opposite corners.
domain: [0, 200, 0, 200]

coefficient:                        # permeability over viscosity
  background: 100
  boxes:
    - {box: [60, 140, 90, 110], value: 1}       # a shale

source:                             # with no fixed pressure, the rates must balance
  background: 0
  boxes:
    - {box: [0, 5, 0, 5], value: 40}
    - {box: [195, 200, 195, 200], value: -40}

boundary: {left: {neumann: 0}, right: {neumann: 0}, bottom: {neumann: 0}, top: {neumann: 0}}

goals:                              # only differences of pressure are determined
  drop: {kind: mean, box: [0, 5, 0, 5], relative_to: [195, 200, 195, 200]}

tolerance: 0.001
