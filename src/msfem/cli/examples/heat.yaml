# An insulated wall with a concrete rib, between a warm room and cold air. u is the temperature.
domain: [0, 0.3, 0, 0.6]

coefficient:                        # in W/(m K)
  background: 0.04
  boxes:
    - {box: [0, 0.15, 0, 0.6], value: 1.8}
    - {box: [0.15, 0.25, 0.25, 0.35], value: 1.8}

boundary:                           # the inflow is transfer * (value - u)
  left: {robin: {transfer: 8, value: 20}}
  right: {robin: {transfer: 25, value: -5}}
  bottom: periodic                  # the ribs repeat
  top: periodic

goals:
  loss: {kind: flow, through: left}
  inner_surface: {kind: side_mean, side: left}

tolerance: 0.001
