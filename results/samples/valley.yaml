# An aquifer from a map of labels. u is the head, in metres. The workflow puts this file beside
# valley.png, whose labels are 0 bedrock, 50 clay, 100 sand, 150 gravel, 200 river and 250 lake.
domain: [0, 4000, 0, 2000]

coefficient:                        # the transmissivity, in m2/s
  file: valley.png
  phases: {0: 0, 50: 5e-4, 100: 4e-3, 150: 2e-2, 200: 4e-3, 250: 4e-3}

source:                             # recharge, and a well that draws 25 litres a second
  background: {file: valley.png, phases: {0: 0, 50: 3e-9, 100: 3e-9, 150: 3e-9, 200: 0, 250: 0}}
  boxes:
    - {box: [2000, 2050, 600, 650], value: -1e-5}

leakage:                            # through the river's bed
  transfer: {file: valley.png, phases: {0: 0, 50: 0, 100: 0, 150: 0, 200: 1e-7, 250: 0}}
  value: 23.5 - x / 1000

fixed:
  lake: {file: valley.png, label: 250, value: 20}

boundary: {left: {neumann: 0}, right: {neumann: 0}, bottom: {neumann: 0}, top: {neumann: 0}}

goals:
  well_head: {kind: mean, box: [2000, 2050, 600, 650]}
  from_river: {kind: flow, through: leakage}
