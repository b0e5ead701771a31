# `preset: milky_way_colour`. The priors are wide, about round values that are usual for the Milky Way.
# docs/models.md and docs/colour.md have the reasons for its form.
model:
  components:
    young:
      density: {prior: log_normal, median: 0.02, sigma: 1}
      profile:
        type: disc
        h: {prior: log_normal, median: 0.1, sigma: 0.5}
        core: {prior: log_normal, median: 0.1, sigma: 0.8}
        scale_length: {prior: log_normal, median: 2.6, sigma: 0.5}
        flare: flare
      luminosity: &metal_rich
        <<: &flexible
          type: flexible
          # From the giants' tip, through the red clump and the turn-offs, down the main sequence.
          knots: [-3, -1.5, 0.1, 0.45, 0.8, 1.5, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 9, 10, 10.5, 11, 12, 13, 14]
          alpha_G: -2
          faint_limit: 16
          smoothness: 6
          # Gaia sees stars this faint only in the thin discs, which must speak for all.
          slope: faint_slope
          bend_12: faint_bend_12
          bend_13: faint_bend_13
          bend_14: faint_bend_14
        anchor: young
        # Stars this faint have not evolved, so the three thin discs have them alike.
        bend_6: rich_bend_6
        bend_7: rich_bend_7
        bend_8: rich_bend_8
        bend_9: rich_bend_9
        bend_10: rich_bend_10
        bend_10.5: rich_bend_10_5
        bend_11: rich_bend_11
      colour:
        anchor: young
        share: discs
        share_from: 5
        # About what 0.3 dex more in metals than `outer` does to an isochrone. Were the sign free,
        # or the M dwarfs' shift each disc's own, the discs could trade places.
        <<: &richer
          shift_4: {prior: log_normal, median: 0.05, sigma: 0.7}
          shift_7: {prior: log_normal, median: 0.1, sigma: 0.7}
          shift_11: rich_shift_11
        # Only old stars become giants this faint. Left free, the branch poses as a main sequence.
        giant_odds_3: -8
        giant_odds_3.5: -8
        giant_odds_4: -8
        giant_odds_4.5: -8
        giants_3: 1
        giants_3.5: 1
    # The old thin disc is richer in metals inwards, and so redder. These two mix to give that.
    thin:
      density: {prior: log_normal, median: 0.02, sigma: 0.7}
      profile: &old_thin
        type: disc
        h: {prior: log_normal, median: 0.25, sigma: 0.4}
        core: {prior: log_normal, median: 0.3, sigma: 0.8}
        scale_length: {prior: log_normal, median: 2, sigma: 0.4}
        flare: flare
      luminosity: {<<: *metal_rich, anchor: thin, share: old}
      colour:
        anchor: thin
        share: discs
        <<: *richer
    outer:
      density: {prior: log_normal, median: 0.012, sigma: 0.7}
      profile: {<<: *old_thin, scale_length: {prior: log_normal, median: 5, sigma: 0.4}}
      luminosity: {<<: *metal_rich, anchor: thin, share: old}
      colour: {anchor: thin, share: discs}
    thick:
      density: {prior: log_normal, median: 0.003, sigma: 1.5}
      profile:
        type: disc
        h: {prior: log_normal, median: 0.9, sigma: 0.4}
        core: {prior: log_normal, median: 0.6, sigma: 0.8}
        scale_length: {prior: log_normal, median: 2.6, sigma: 0.5}
      luminosity: &metal_poor {<<: *flexible, anchor: thick, share: poor, share_from: 5}
      colour: {anchor: thick}
    halo:
      density: {prior: log_normal, median: 1.0e-4, sigma: 1.5}
      profile:
        type: spheroid
        n: {prior: normal, mean: 2.8, sigma: 0.7}
        q: {prior: log_normal, median: 0.65, sigma: 0.35}
      luminosity: {<<: *metal_poor, anchor: halo}
      colour: {anchor: halo}
  shared:
    flare: {prior: normal, mean: 0.05, sigma: 0.1}
    rich_shift_11: {prior: log_normal, median: 0.2, sigma: 0.7}
    faint_slope: {prior: normal, mean: 0, sigma: 1}
    faint_bend_12: &bend {prior: normal, mean: 0, sigma: 2}
    faint_bend_13: *bend
    faint_bend_14: *bend
    rich_bend_6: *bend
    rich_bend_7: *bend
    rich_bend_8: *bend
    rich_bend_9: *bend
    rich_bend_10: *bend
    rich_bend_10_5: *bend
    rich_bend_11: *bend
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
inference: {fast: {starts: 2}, laplace: {starts: 1}, evidence_draws: 0}
