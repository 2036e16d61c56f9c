# workflow/schemas/config.schema.yaml describes each key.
results: results
case_directory: config/cases
cases: all

reference:
  tolerance: 3.0e-6
  max_unknowns: 1000000

# The fine grids above h_K = H_K, as [ε / h, degree].
ladder: [[5, 1], [20, 1], [5, 4]]

offline:
  layers: [1, 1]

handbook:
  max_unknowns: 1000000

adapt:
  marking_fraction: 0.5
  max_layers: 2

caps:
  goal: {max_steps: 60, max_coarse_dofs: 100000}
  energy: {max_steps: 40, max_coarse_dofs: 100000}
