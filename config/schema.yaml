$schema: https://json-schema.org/draft/2020-12/schema
description: The settings of the experiment, after keys are lower-cased and 1e6 is made a number.
type: object
additionalProperties: false
required:
  [version, scale, seed, head, tail_exponent, pilot_depth, mesh_depth, subsequence_depth, models, scales]
properties:
  version: { const: 1 }
  scale: { enum: [smoke, default, full] }
  seed: { type: integer, minimum: 0 }
  head: &head { type: integer, minimum: 1, maximum: 20 }
  # Between the cost rate and the variance rate of a Milstein scheme.
  tail_exponent: { type: number, exclusiveMinimum: 1, exclusiveMaximum: 2 }
  pilot_depth: &depth { type: integer, minimum: 4, maximum: 20 }
  mesh_depth: *depth
  subsequence_depth: &subsequence { type: integer, minimum: 0, maximum: 10 }
  scales:
    type: object
    propertyNames: { enum: [smoke, default, full] }
    required: [smoke, default, full]
    patternProperties:
      ^(smoke|default|full)$:
        type: object
        additionalProperties: false
        required: [replications, pilot_work, shard_draws]
        properties:
          replications: &replications
            type: object
            minProperties: 1
            propertyNames: { pattern: "^[1-9][0-9]{1,9}$" }
            additionalProperties: { type: integer, minimum: 2, maximum: 100000000 }
          pilot_work: &work { type: number, minimum: 1000, maximum: 1000000000000 }
          shard_draws: { type: integer, minimum: 1 }
          beyond_runs: { type: integer, minimum: 20, maximum: 1000000 }
          slow_runs: { type: integer, minimum: 100, maximum: 100000 }
          slow_library_runs: { type: integer, minimum: 1, maximum: 10000 }
  models:
    type: object
    # In Python, $ also matches before a last newline.
    propertyNames: { pattern: '^[a-z][a-z0-9_-]{0,39}$(?!\n)' }
    additionalProperties:
      if: { const: false }
      else:
        type: object
        additionalProperties: false
        properties:
          problem: { type: string }
          parameters: { type: object }
          label: { type: string, maxLength: 40 }
          reference: { type: number }
          head: *head
          # Another problem has other rates, so tuning checks this against its pilot.
          tail_exponent: { type: number, exclusiveMinimum: 0, maximum: 8 }
          pilot_depth: *depth
          mesh_depth: *depth
          subsequence_depth: *subsequence
          pilot_work: *work
          replications: *replications
        if: { not: { required: [problem] } }
        then:
          properties:
            tail_exponent: { exclusiveMinimum: 1, exclusiveMaximum: 2 }
