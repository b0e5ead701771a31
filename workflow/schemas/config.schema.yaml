$schema: https://json-schema.org/draft/2020-12/schema
description: The shape of config.yaml, which also holds the defaults and their meanings.
type: object
additionalProperties: false
properties:
  seed: {type: integer, minimum: 0}
  model:
    type: object
    additionalProperties: false
    properties:
      components:
        type: object
        propertyNames: &name {type: string, pattern: "^[A-Za-z][A-Za-z0-9_]*$"}
        additionalProperties:
          type: [object, "null"]
          additionalProperties: false
          required: [profile]
          properties:
            w: {type: [number, string, object], exclusiveMinimum: 0}
            profile: &part {type: object, required: [type], properties: {type: {type: string}}}
            luminosity: *part
      shared: {type: object, propertyNames: *name, additionalProperties: {type: [number, object]}}
  compare:
    type: object
    propertyNames: *name
    # These are checked once they have been laid over `model`.
    additionalProperties: &changes_to_model
      type: object
      additionalProperties: false
      properties: {components: {type: object}, shared: {type: object}}
  footprint:
    type: object
    additionalProperties: false
    properties:
      caps: {enum: [north, south, both, null]}
      b_min: &b_min {type: number, minimum: 1, exclusiveMaximum: 90}
      cones: &circles
        type: array
        items:
          type: object
          additionalProperties: false
          required: [radius]
          properties:
            name: {type: [string, number]}
            ra: &longitude {type: number, minimum: -360, maximum: 360}
            dec: &latitude {type: number, minimum: -90, maximum: 90}
            l: *longitude
            b: *latitude
            radius: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 90}
      masks: *circles
  selection:
    type: object
    additionalProperties: false
    properties:
      source: &text {type: string, minLength: 1}
      g_min: &magnitude {type: number, minimum: -5, maximum: 30}
      g_max: *magnitude
      fraction: &fraction {type: number, exclusiveMinimum: 0, maximum: 1}
  asf:
    type: object
    additionalProperties: false
    properties:
      source: {enum: [embedded, published]}
  likelihood:
    type: object
    additionalProperties: false
    properties:
      integrator: {enum: [fast, quadrature, gauss_hermite]}
      hermite_nodes: {type: integer, minimum: 1, maximum: 100}
      compress: {type: boolean}
  inference:
    type: object
    additionalProperties: false
    properties:
      sampler: {enum: [auto, paper, fast]}
      paper:
        type: object
        additionalProperties: false
        properties:
          prior_draws: &count {type: integer, minimum: 1}
          starts: *count
          walkers: &walkers {type: integer, minimum: 8}
          ball_variance: {type: number, exclusiveMinimum: 0, maximum: 0.001}
          steps: *count
          burn_in: &count_or_zero {type: integer, minimum: 0}
          thin_by: *count
          min_ess: &positive {type: number, exclusiveMinimum: 0}
          max_r_hat: &r_hat {type: number, exclusiveMinimum: 1}
      fast:
        type: object
        additionalProperties: false
        properties:
          starts: *count
          walkers: *walkers
          min_ess: *positive
          max_r_hat: *r_hat
          max_steps: {type: integer, minimum: 40}
      evidence_draws: *count_or_zero
      checkpoint_seconds: &not_negative {type: number, minimum: 0}
  mock:
    type: object
    additionalProperties: false
    properties:
      n_stars: {type: integer, minimum: 1000, maximum: 200000000}
      inputs_from: {enum: [config, isochrones]}
      inputs: {type: object, additionalProperties: {type: number}}
  isochrones:
    type: object
    additionalProperties: false
    properties:
      source: *text
      populations:
        type: object
        additionalProperties: false
        properties:
          thin: &population
            type: object
            additionalProperties: false
            properties:
              age: {type: number, exclusiveMinimum: 0, maximum: 15}
              metallicity: {type: number, minimum: -4, maximum: 1}
              mass_density: *positive
          thick: *population
          halo: *population
  gums:
    type: object
    additionalProperties: false
    properties:
      source: *text
      b_min: &high_latitude {type: number, minimum: 60, exclusiveMaximum: 90}
      fraction: *fraction
      g_max: {type: number, minimum: 10, maximum: 21}
  catalogue:
    type: object
    additionalProperties: false
    properties:
      label: {type: [string, "null"]}
      columns: {type: object, additionalProperties: *text}
      decimal: {enum: [auto, point, comma]}
      ruwe_max: &positive_or_off {type: [number, "null"], exclusiveMinimum: 0}
      flux_excess_max: *positive_or_off
      faint_cut_sigmas: {type: [number, "null"], minimum: 0}
      spurious_sigmas: {type: [number, "null"], minimum: 4}
      drop_duplicates: {type: boolean}
      zero_point:
        description: lindegren, null, or a number of mas between -1 and 1
        anyOf: [{enum: [lindegren, null]}, {type: number, minimum: -1, maximum: 1}]
      mask_known_objects: {enum: [auto, true, false]}
      min_stars: *count
      mass_per_star: {type: object, additionalProperties: *positive}
  catalogues:
    type: object
    propertyNames: {type: string}
    additionalProperties:
      type: object
      additionalProperties: false
      required: [files]
      properties:
        files: {type: [array, string], items: *text, minItems: 1}
        # Each is checked once it has been laid over the section of the same name.
        seed: true
        model: true
        compare: true
        footprint: true
        selection: true
        likelihood: true
        inference: true
        catalogue: true
  gaia:
    type: object
    additionalProperties: false
    properties:
      release: {enum: [gaiadr3, gaiaedr3]}
      caps: {type: array, items: {enum: [north, south]}, minItems: 1, uniqueItems: true}
      b_min: *high_latitude
      halo_z_max: *positive_or_off
  downloads:
    type: object
    additionalProperties: false
    properties:
      cache: {type: [string, "null"]}
      tap_url: &url {type: string, pattern: "^https?://"}
      dataverse_url: *url
      pieces: *count
      timeout: *positive
      query_timeout: *positive
      attempts: *count
      retry_wait: *not_negative
  calibration:
    type: object
    additionalProperties: false
    properties:
      n_mocks: *count
      batch_size: *count
      control_mocks: *count
  halo_bias:
    type: object
    additionalProperties: false
    properties:
      flexible: {allOf: [*changes_to_model]}
  systematics:
    type: object
    additionalProperties: false
    properties:
      n_mocks: {type: integer, minimum: 2}
      batch_size: *count
      sun_height: {type: number, minimum: 0, maximum: 0.2}
      dust:
        type: object
        additionalProperties: false
        properties: {extinction: *not_negative, height: *positive}
      g_error: *not_negative
      zero_point: {type: number, minimum: -1, maximum: 1}
      turn_off: {type: number, minimum: 0, exclusiveMaximum: 7}
      scale_lengths:
        type: object
        additionalProperties: false
        properties: {thin: &length {type: number, minimum: 1}, thick: *length}
      halo_axis_ratio: {type: number, minimum: 0.2, maximum: 1}
  plots:
    type: object
    additionalProperties: false
    properties:
      dpi: {type: integer, minimum: 30, maximum: 1200}
      font_size: {type: number, minimum: 4, maximum: 24}
      posterior_draws: {type: integer, minimum: 10}
