# A confined aquifer with a river, a lake, rain and a pumped well. u is the head, in metres.
domain: [0, 2000, 0, 1000]

coefficient:                        # the transmissivity, in m2/s
  background: 2e-3
  boxes:
    - {box: [1400, 1600, 600, 1000], value: 0}      # an outcrop, which insulates

source:                             # in m/s
  background: 3e-9                  # recharge
  boxes:
    - {box: [1400, 1600, 600, 1000], value: 0}
    - {box: [990, 1010, 290, 310], value: -2e-5}    # the well draws 8 litres a second

leakage:                            # the river's bed: its conductance for each area, and the stage
  transfer: {background: 0, boxes: [{box: [480, 520, 0, 1000], value: 1e-6}]}
  value: 21 + y / 1000

fixed:
  lake: {box: [1800, 2000, 0, 400], value: 20}

boundary: {left: {neumann: 0}, right: {neumann: 0}, bottom: {neumann: 0}, top: {neumann: 0}}

goals:                              # a flow is positive where water enters
  well_head: {kind: mean, box: [990, 1010, 290, 310]}
  from_river: {kind: flow, through: leakage}
  from_lake: {kind: flow, through: lake}
