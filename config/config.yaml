# workflow/schemas/config.schema.yaml describes each key. A fine grid is [ε / h, degree].
results: results
case_directory: config/cases
cases: all

# The offline stage of each case runs as so many jobs.
shards: 2
# A problem file of your own, for `snakemake certify`.
problem: null
# With more than one, that problem is solved under MPI, and not in shards.
ranks: 1

reference:
  tolerance: 3.0e-6
  max_unknowns: 1000000

# The hierarchy of fine grids: its levels above h_K = H_K.
ladder: [[5, 1], [20, 1], [5, 4]]

offline:
  layers: [1, 1, 1]

handbook:
  max_unknowns: 1000000

method:
  order: 1
  formulation: galerkin
  max_layers: 2
  equilibration: edges
  estimate: sharp
  marking: error
  marking_fraction: 0.5
  sizes: a_priori

# Each goal has a loop for each of these.
enrichments: [none, local, domain]

caps:
  goal: {max_steps: 60, max_coarse_dofs: 100000}
  partial: {max_steps: 60, max_coarse_dofs: 100000}
  none: {max_steps: 6}
  energy: {max_steps: 50, max_coarse_dofs: 200000}

# The starting meshes of the paper's section 6. For flow, ε/5 is H/10.
start:
  grid: [3, 1]
  grids: {flow: [5, 1]}

variants:
  conforming: {}
  vertex systems: {equilibration: vertices}
  H/2: {depth: 1}
  H/4: {depth: 2}
  order 2: {order: 2}
  order 3: {order: 3}
  order 4: {order: 4}
  oversampled: {layers: 1}
  Petrov-Galerkin: {layers: 1, formulation: petrov_galerkin}
  oversampled order 2: {layers: 1, order: 2}
  oversampled order 3: {layers: 1, order: 3}
  oversampled order 4: {layers: 1, order: 4}

studies:
  extents: [none, local, 1, 2, 3, 5, domain]
  variants:
    - conforming
    - vertex systems
    - H/2
    - H/4
    - order 2
    - order 3
    - order 4
    - oversampled
    - Petrov-Galerkin
    - oversampled order 2
    - oversampled order 3
    - oversampled order 4
  race: {tolerances: [0.01, 0.001, 0.0001]}
  scales:
    problem: config/studies/scales.yaml
    inverse_eps: [20, 40, 80, 160, 320]
    max_unknowns: 1000000
  handbooks: {problem: config/studies/handbooks.yaml, max_unknowns: 150000}
  convergence:
    problem: config/studies/periodic.yaml
    grid: [2, 4]
    variants:
      - conforming
      - order 2
      - order 3
      - order 4
      - oversampled
      - Petrov-Galerkin
      - oversampled order 2
      - oversampled order 3
      - oversampled order 4
    in_H: {eps: 0.03, cells: [2, 4, 8, 16, 32]}
    in_eps: {cells: 4, eps: [0.12, 0.06, 0.03, 0.015]}

gallery:
  pictures: [rock, scan, valley, periodic, aquifer, unit-cell]
  seed: 0
  cells: {rock: 240, scan: 48, valley: 160}
  tolerances: {rock: 0.01, scan: 0.005, valley: 0.01, periodic: 0.01, aquifer: 0.01, unit-cell: 0.001}
