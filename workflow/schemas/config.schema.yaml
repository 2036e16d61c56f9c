$schema: https://json-schema.org/draft/2020-12/schema
description: The workflow's configuration. Each case's tolerance is in its own problem file.
type: object
additionalProperties: false
required: [results, case_directory, cases, reference, ladder, offline, handbook, adapt, caps]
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
      The fine grids that a patch climbs, each as [ε / h, degree]. Make each ε / h a multiple of
      the first, so that neighbours on different rungs share a rich space on their edge.
    type: array
    minItems: 1
    items:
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
          For the first rungs of the ladder, the layers of oversampling that are solved ahead on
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
  adapt:
    type: object
    additionalProperties: false
    required: [marking_fraction, max_layers]
    properties:
      marking_fraction:
        description: The paper's γ_r.
        type: number
        exclusiveMinimum: 0
        maximum: 1
      max_layers:
        description: The thickest oversampling, in units of ε.
        type: integer
        minimum: 0
  caps:
    description: Each driver's loop stops at the first step that reaches one of its caps.
    type: object
    additionalProperties: false
    required: [goal, energy]
    properties:
      goal: &caps
        type: object
        additionalProperties: false
        required: [max_steps, max_coarse_dofs]
        properties:
          max_steps: {type: integer, minimum: 0}
          max_coarse_dofs: {type: integer, minimum: 1}
      energy: *caps
