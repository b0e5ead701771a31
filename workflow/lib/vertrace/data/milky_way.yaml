# `preset: milky_way`. The priors are wide, about round values that are usual for the Milky Way.
# docs/models.md has the reasons for its form.
model:
  components:
    young:
      density: {prior: log_normal, median: 0.02, sigma: 1}
      profile:
        type: disc
        h: {prior: log_normal, median: 0.1, sigma: 0.5}
        core: {prior: log_normal, median: 0.1, sigma: 0.8}
        scale_length: {prior: log_normal, median: 2.6, sigma: 0.5}
      luminosity: &metal_rich
        type: flexible
        # From the giants' tip, through the red clump and the turn-offs, down the main sequence.
        knots: [-3, -1.5, 0.1, 0.45, 0.8, 1.5, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 9, 10, 10.5, 11, 12, 13, 14]
        alpha_G: -2
        faint_limit: 16
        anchor: young
        share: rich
        share_from: 5
        # Gaia sees stars this faint only in the thin discs, which must speak for all.
        slope: faint_slope
        bend_12: faint_bend_12
        bend_13: faint_bend_13
        bend_14: faint_bend_14
    thin:
      density: {prior: log_normal, median: 0.04, sigma: 1}
      profile:
        type: disc
        h: {prior: log_normal, median: 0.3, sigma: 0.4}
        core: {prior: log_normal, median: 0.3, sigma: 0.8}
        scale_length: {prior: log_normal, median: 2.6, sigma: 0.5}
      luminosity: {<<: *metal_rich, anchor: thin}
    thick:
      density: {prior: log_normal, median: 0.003, sigma: 1.5}
      profile:
        type: disc
        h: {prior: log_normal, median: 0.9, sigma: 0.4}
        core: {prior: log_normal, median: 0.6, sigma: 0.8}
        scale_length: {prior: log_normal, median: 2.6, sigma: 0.5}
      luminosity: &metal_poor {<<: *metal_rich, anchor: thick, share: poor}
    halo:
      density: {prior: log_normal, median: 1.0e-4, sigma: 1.5}
      profile:
        type: spheroid
        n: {prior: normal, mean: 2.8, sigma: 0.7}
        q: {prior: log_normal, median: 0.65, sigma: 0.35}
      luminosity: {<<: *metal_poor, anchor: halo}
  shared:
    faint_slope: {prior: normal, mean: 0, sigma: 1}
    faint_bend_12: &bend {prior: normal, mean: 0, sigma: 2}
    faint_bend_13: *bend
    faint_bend_14: *bend
  sun:
    radius: 8.27
    height: {prior: normal, mean: 0.02, sigma: 0.02}
  parallax:
    offset: {prior: normal, mean: 0, sigma: 0.03}
    error_scale: {prior: log_normal, median: 1.1, sigma: 0.2}
  quasars:
    density: {prior: log_normal, median: 25, sigma: 0.5}
dust: {source: embedded}
# The model has the faint stars and the quasars, so neither is cut.
catalogue: {faint_cut_sigmas: null, quasar_probability_max: null}
inference: {fast: {starts: 2}, evidence_draws: 2000}
