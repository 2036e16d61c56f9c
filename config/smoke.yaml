# The whole workflow on reduced meshes: snakemake --cores 4 --configfile config/smoke.yaml
results: build/smoke
shards: 1
reference: {tolerance: 0.01, max_unknowns: 20000}
ladder: [[1, 1], [2, 1]]
offline: {layers: [0]}
handbook: {max_unknowns: 10000}
enrichments: [domain]
caps:
  goal: {max_steps: 1}
  partial: {max_steps: 1}
  energy: {max_steps: 1}
start:
  grid: [1, 1]
  grids: {flow: [1, 1]}
studies:
  extents: [local, domain]
  variants: [vertex systems]
  race: {tolerances: [0.1]}
  scales: {inverse_eps: [4, 8], max_unknowns: 5000}
  handbooks: {max_unknowns: 10000}
  convergence:
    grid: [1, 2]
    variants: [conforming, Petrov-Galerkin]
    in_H: {eps: 0.2, cells: [2, 4]}
    in_eps: {cells: 2, eps: [0.2, 0.1]}
gallery:
  pictures: [scan, valley]
  cells: {rock: 40, scan: 12, valley: 40}
  tolerances: {scan: 0.1, valley: 0.1}
