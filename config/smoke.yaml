# The whole workflow on reduced meshes: snakemake --cores 4 --configfile config/smoke.yaml
results: build/smoke
reference: {tolerance: 0.01, max_unknowns: 20000}
ladder: [[1, 1], [2, 1]]
offline: {layers: [0]}
handbook: {max_unknowns: 10000}
caps:
  goal: {max_steps: 1}
  energy: {max_steps: 2}
