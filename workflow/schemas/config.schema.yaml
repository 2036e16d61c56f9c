$schema: https://json-schema.org/draft/2020-12/schema
description: The workflow's configuration. Each case's tolerance is in its own problem file.
type: object
additionalProperties: false
required:
  [results, case_directory, cases, reference, ladder, offline, handbook, method, enrichments, caps,
   start, variants, studies, shards, problem, gallery]
properties:
  results:
    description: The directory for all output.
    type: string
    minLength: 1
  case_directory:
    description: Each .yaml problem file here is a case.
    type: string
  cases:
    description: "`all`, or the names of the cases to run."
    oneOf:
      - const: all
      - {type: array, items: {type: string}, minItems: 1}
  shards:
    description: The number of jobs into which an offline stage is scattered.
    type: integer
    minimum: 1
  ranks:
    description: The number of MPI ranks for the target `certify`. With more than 1 there are no shards.
    type: integer
    minimum: 1
    default: 1
  problem:
    description: The path of a problem file, for the target `certify`.
    type: [string, "null"]
  reference:
    type: object
    additionalProperties: false
    required: [tolerance, max_unknowns]
    properties:
      tolerance:
        description: The relative half-width of the reference's own certificate.
        type: number
        exclusiveMinimum: 0
      max_unknowns: {type: integer, minimum: 100}
  ladder:
    description: >-
      The hierarchy of fine grids that a patch may take, each as [ε / h, degree]. Make each ε / h a multiple of
      the first, so that neighbours on different levels share a rich space on their edge.
    type: array
    minItems: 1
    items: &grid
      type: array
      minItems: 2
      maxItems: 2
      prefixItems:
        - {type: integer, minimum: 1}
        - {type: integer, minimum: 1, maximum: 8}
  offline:
    type: object
    additionalProperties: false
    required: [layers]
    properties:
      layers:
        description: >-
          For the first levels of `ladder`, the layers of oversampling that are solved ahead on
          every patch. A loop solves anything else when it needs it.
        type: array
        items: {type: integer, minimum: 0}
  handbook:
    type: object
    additionalProperties: false
    required: [max_unknowns]
    properties:
      max_unknowns:
        description: A handbook that stops here gives bounds that hold, but are less sharp.
        type: integer
        minimum: 100
  method:
    description: The options of the loops. docs/method.md explains them.
    type: object
    additionalProperties: false
    required: [order, formulation, max_layers, equilibration]
    properties:
      order: &order
        description: k, of the Lagrange functions that are composed with w.
        type: integer
        minimum: 1
        maximum: 4
      formulation: &formulation
        enum: [galerkin, petrov_galerkin]
      max_layers: &layers
        description: Of oversampling, in units of ε. Zero is conforming MsFEM.
        type: integer
        minimum: 0
      equilibration: &equilibration
        description: The paper's systems at the `vertices`, or a solve on all the `edges`.
        enum: [edges, vertices]
      estimate:
        description: What a goal's loop stops on. `dwr` is an indicator, and no bound.
        enum: [sharp, cauchy_schwarz, dwr]
      marking:
        description: By a cell's `error`, or by its `density`, as the paper does.
        enum: [error, density]
      marking_fraction:
        description: The paper's γ_r.
        type: number
        exclusiveMinimum: 0
        maximum: 1
      sizes:
        description: New sizes from the `a_priori` rates, or by `one_step` at a time.
        enum: [a_priori, one_step]
  enrichments: &enrichments
    description: Sizes of Ω₁. A number counts layers of patches around the goal.
    type: array
    uniqueItems: true
    contains: {const: domain}
    items:
      oneOf:
        - enum: [none, local, domain]
        - {type: integer, minimum: 0}
  caps:
    description: >-
      A loop stops at the first step that reaches one of its caps. `partial` is for the goals' loops
      with any enrichment but `domain`, and `none` may lower it for those with no enrichment.
    type: object
    additionalProperties: false
    required: [goal, partial, energy]
    properties:
      goal: &caps
        type: object
        additionalProperties: false
        required: [max_steps, max_coarse_dofs]
        properties:
          max_steps: {type: integer, minimum: 0}
          max_coarse_dofs: {type: integer, minimum: 1}
      none:
        <<: *caps
        required: []
      partial: *caps
      energy: *caps
  start:
    description: The fine grid on which fields are drawn and estimates compared.
    type: object
    additionalProperties: false
    required: [grid, grids]
    properties:
      grid: *grid
      grids:
        description: For the cases that take another.
        type: object
        additionalProperties: *grid
  variants:
    description: Named ways to solve on a uniform mesh, for the studies.
    type: object
    additionalProperties:
      type: object
      additionalProperties: false
      properties:
        order: *order
        formulation: *formulation
        equilibration: *equilibration
        layers: *layers
        depth:
          description: How often each patch is halved.
          type: integer
          minimum: 0
          maximum: 6
  studies:
    type: object
    additionalProperties: false
    required: [extents, variants, handbooks, convergence]
    properties:
      extents: *enrichments
      variants: &names
        description: The variants to compare.
        type: array
        minItems: 1
        uniqueItems: true
        items: {type: string}
      race:
        description: The tolerances at which `certify` is timed on each case.
        type: object
        additionalProperties: false
        required: [tolerances]
        properties:
          tolerances: {type: array, minItems: 1, items: {type: number, exclusiveMinimum: 0}}
      scales:
        description: >-
          The sweep replaces the parameter `eps` of the problem. A direct solve is left out where
          it would start with more than `max_unknowns`.
        type: object
        additionalProperties: false
        required: [problem, inverse_eps, max_unknowns]
        properties:
          problem: {type: string}
          inverse_eps: {type: array, minItems: 1, items: {type: number, exclusiveMinimum: 0}}
          max_unknowns: {type: integer, minimum: 100}
      handbooks:
        description: The problem whose goals' handbook functions are drawn.
        type: object
        additionalProperties: false
        required: [problem, max_unknowns]
        properties:
          problem: {type: string}
          max_unknowns: {type: integer, minimum: 100}
      convergence:
        description: The sweeps replace the parameters `cells` and `eps` of the problem.
        type: object
        additionalProperties: false
        required: [problem, grid, variants, in_H, in_eps]
        properties:
          problem: {type: string}
          grid: *grid
          variants: *names
          in_H:
            type: object
            additionalProperties: false
            required: [eps, cells]
            properties:
              eps: &eps {type: number, exclusiveMinimum: 0}
              cells: {type: array, minItems: 2, uniqueItems: true, items: &cells {type: integer, minimum: 2}}
          in_eps:
            type: object
            additionalProperties: false
            required: [cells, eps]
            properties:
              cells: *cells
              eps: {type: array, minItems: 2, uniqueItems: true, items: *eps}
  gallery:
    description: The manual's samples and pictures.
    type: object
    additionalProperties: false
    required: [pictures, seed, cells, tolerances]
    properties:
      pictures:
        description: Those that the default target draws.
        type: array
        uniqueItems: true
        items: &picture {enum: [rock, scan, valley, periodic, aquifer, unit-cell]}
      seed: {type: integer, minimum: 0}
      cells:
        description: Of each sample, along x.
        type: object
        propertyNames: {enum: [rock, scan, valley]}
        additionalProperties: {type: integer, minimum: 8}
      tolerances:
        description: Of each picture's goals.
        type: object
        propertyNames: *picture
        additionalProperties: {type: number, exclusiveMinimum: 0}
