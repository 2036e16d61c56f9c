version: 1
domain: [0, 1, 0, 1, 0, 1]
coefficient: {background: 1, boxes: [{box: [0, 0.3, 0, 1, 0, 1], value: 2}]}
boundary:
  xmin: {neumann: 0}
  xmax: {robin: {transfer: 2, value: 0}}
  ymin: periodic
  ymax: periodic
  zmin: {neumann: 0}
  zmax: {neumann: 0}
fixed: {heater: {box: [0, 0, 0, 1, 0, 1], value: 1}}
goals: {heat: {kind: flow, through: heater}}
