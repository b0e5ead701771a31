# `preset: milky_way`. The priors are centred on the review by Bland-Hawthorn & Gerhard (2016), and
# on the Gaia Catalogue of Nearby Stars for the local density. docs/models.md has the reasons.
model:
  components:
    young:
      density: {prior: log_normal, median: 0.02, sigma: 1}
      profile:
        type: disc
        h: {prior: log_normal, median: 0.1, sigma: 0.5}
        core: {prior: log_normal, median: 0.1, sigma: 0.8}
        scale_length: {prior: log_normal, median: 2.6, sigma: 0.5}
      luminosity: &luminosity
        type: flexible
        knots: [-1, 0, 0.75, 1.5, 2.25, 3, 3.5, 4, 4.5, 5.25, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15]
        faint_limit: 16
        smoothness: 1
        share: dwarfs
        share_from: 7
    thin:
      density: {prior: log_normal, median: 0.04, sigma: 1}
      profile:
        type: disc
        h: {prior: log_normal, median: 0.3, sigma: 0.4}
        core: {prior: log_normal, median: 0.1, sigma: 0.8}
        scale_length: {prior: log_normal, median: 2.6, sigma: 0.5}
      luminosity: *luminosity
    thick:
      density: {prior: log_normal, median: 0.003, sigma: 1.5}
      profile:
        type: disc
        h: {prior: log_normal, median: 0.9, sigma: 0.4}
        core: {prior: log_normal, median: 0.3, sigma: 0.8}
        scale_length: {prior: log_normal, median: 2.6, sigma: 0.5}
      luminosity: *luminosity
    halo:
      density: {prior: log_normal, median: 1.0e-4, sigma: 1.5}
      profile:
        type: spheroid
        n: {prior: normal, mean: 2.8, sigma: 0.7}
        q: {prior: log_normal, median: 0.65, sigma: 0.35}
      luminosity: *luminosity
  shared: {}
  sun:
    radius: 8.27
    height: {prior: normal, mean: 0.02, sigma: 0.02}
  parallax:
    offset: {prior: normal, mean: 0, sigma: 0.03}
    error_scale: {prior: log_normal, median: 1.1, sigma: 0.2}
  quasars:
    density: {prior: log_normal, median: 25, sigma: 0.5}
dust: {source: embedded}
catalogue: {faint_cut_sigmas: null}
inference: {fast: {min_ess: 400}}
