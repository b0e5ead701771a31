# Every choice that vertrace makes. Change its values, or override them from another file:
#   ./run --configfile mine.yaml        vertrace fit stars.csv --config mine.yaml
# Units are degrees, kpc, mas and magnitudes. docs/configuration.md explains the rules.

seed: 1

# A parameter is a number (fixed), a prior (fitted), or the name of an entry under `shared`.
# These are the paper's model and its Table 1. docs/models.md has the other choices.
model:
  components:
    thin:
      w: {prior: dirichlet, a: 2, ln_low: -10, ln_high: 50}
      profile:
        type: exponential
        h: {prior: uniform, low: 0.1, high: 0.6}
      luminosity:
        type: four_piece
        f_G: {prior: uniform, low: 0, high: 1}
        alpha_G: -0.60
        turn_off: 3.1
        alpha_1: alpha_1
        alpha_2: alpha_2
    thick:
      w: {prior: dirichlet, a: 2, ln_low: -10, ln_high: 50}
      profile:
        type: exponential
        h: {prior: uniform, low: 0.6, high: 3.0}
      luminosity:
        type: four_piece
        f_G: {prior: uniform, low: 0, high: 1}
        alpha_G: -0.77
        turn_off: 3.1
        alpha_1: alpha_1
        alpha_2: alpha_2
    halo:
      w: {prior: dirichlet, a: 2, ln_low: -10, ln_high: 50}
      profile:
        type: power_law
        n: {prior: uniform, low: 3.0, high: 7.3}
        R0: 8.27
      luminosity:
        type: four_piece
        f_G: {prior: uniform, low: 0, high: 1}
        alpha_G: -0.64
        turn_off: 3.1
        alpha_1: alpha_1
        alpha_2: alpha_2
  shared:  # from -e^3 to -e^-5
    alpha_1: {prior: log_uniform, low: -20.085536923187668, high: -0.006737946999085467}
    alpha_2: {prior: log_uniform, low: -20.085536923187668, high: -0.006737946999085467}

# Rival models for your own stars, by name. Each one overrides `model`, and all are ranked by
# their evidence. For example: {sech2: {components: {thin: {profile: {type: sech2}}}}}
compare: {}

footprint:
  caps: both  # north, south, both or null. Giving `cones` alone turns the caps off.
  b_min: 80
  cones: []   # each {ra, dec, radius} or {l, b, radius}
  masks: []   # the same

selection:
  source: embedded  # embedded, published, complete, or a file
  g_min: 5
  g_max: 22.1
  fraction: 1       # of the stars, if they are a random subsample

# The Astrometric Spread Function, which gives simulated stars their parallax errors.
asf:
  source: embedded  # embedded or published

likelihood:
  integrator: fast   # fast, quadrature, or the paper's gauss_hermite
  hermite_nodes: 11
  compress: true     # let the fast path sum a large sample over a weighted subset

inference:
  sampler: auto  # paper or fast. auto is `paper` for the paper's seven fits and `fast` otherwise.
  paper:         # section 5.2
    prior_draws: 4400
    starts: 10
    walkers: 44
    ball_variance: 1.0e-10  # times the width between a parameter's bounds
    steps: 5000
    burn_in: 2500
    thin_by: 5
    min_ess: 400    # these two only decide whether a fit is called converged
    max_r_hat: 1.1
  fast:
    starts: 4
    walkers: 64
    min_ess: 1000   # it runs until every parameter meets these two
    max_r_hat: 1.05
    max_steps: 20000
  evidence_draws: 5000  # 0 skips the evidence
  checkpoint_seconds: 20

mock:
  n_stars: 1000000  # the weights below are scaled to this sum
  inputs_from: config  # or isochrones, to use the values in the derived_inputs table
  inputs:  # Table 2. A parameter that `model` fixes keeps that value.
    thin.w: 12000
    thin.h: 0.3
    thin.f_G: 0.0045
    thick.w: 43000
    thick.h: 0.9
    thick.f_G: 0.0054
    halo.w: 945000
    halo.n: 3.74
    halo.f_G: 0.0035
    alpha_1: -0.11
    alpha_2: -0.25

# Sections 3.2 and 4.1. Each population takes the nearest isochrone in the source.
isochrones:
  source: embedded  # or a file from the PARSEC web form, in the Gaia EDR3 passbands
  populations:      # age in Gyr, [Fe/H], and local mass density relative to the thin disc
    thin: {age: 6.9, metallicity: -0.3, mass_density: 1}
    thick: {age: 7.8, metallicity: -0.7, mass_density: 0.12}
    halo: {age: 12.5, metallicity: -1.5, mass_density: 0.005}

# Section 6.
gums:
  source: standin  # standin (a GUMS-like stand-in), archive, or a file of the archive's rows
  b_min: 80
  fraction: 0.1
  g_max: 20.5

# How your own stars are read and cut. null turns a cut off.
catalogue:
  label: null   # a title for the figures
  columns: {}   # your names for ours, as in {parallax: plx_corrected}
  decimal: auto # point or comma, for a text file that leaves it open
  ruwe_max: 1.4
  flux_excess_max: 1.8  # on the corrected BP and RP flux excess, C*
  faint_cut_sigmas: 1   # drop stars whose parallax less this many errors gives M_G > 12
  spurious_sigmas: 5    # drop stars whose parallax is this many errors below zero
  drop_duplicates: true
  zero_point: lindegren # lindegren (gaiadr3-zeropoint), or a constant in mas to subtract
  mask_known_objects: auto  # true or false. auto masks them in caps, and not in cones.
  min_stars: 100
  # Solar masses in living stars above 0.09, per star with M_G < 12, from the isochrones.
  mass_per_star: {thin: 0.51, thick: 0.41, halo: 0.33, other: 0.51}

# Catalogues for ./run to fit. Each has `files`, and may override seed, model, compare,
# footprint, selection, likelihood, inference and catalogue. For example:
#   north: {files: [north.fits], footprint: {caps: north}}
catalogues: {}

# ./run gaia
gaia:
  release: gaiadr3  # or gaiaedr3
  caps: [north, south]
  b_min: 80
  halo_z_max: 160   # as in Paper II. null leaves the halo of `model` as it is.

downloads:
  cache: null  # null: $VERTRACE_CACHE, or else the user's cache folder
  tap_url: https://gea.esac.esa.int/tap-server/tap
  dataverse_url: https://dataverse.harvard.edu
  pieces: 20          # queries for each cap
  timeout: 60         # seconds of silence from a server
  query_timeout: 3600 # seconds for one query
  attempts: 5
  retry_wait: 2       # seconds, doubled at each attempt

# ./run calibration
calibration:
  n_mocks: 200
  batch_size: 10
  control_mocks: 20  # how many are also fitted with their parallax errors ignored

# ./run halo_bias
halo_bias:
  flexible:  # overrides `model`
    components:
      thin: &flexible
        luminosity:
          type: flexible
          knots: [-0.5, 0.25, 1, 2.5, 3.25, 4, 5, 7, 9, 10.5]
          smoothness: 2
          share: dwarfs  # Gaia sees none of the halo's faint stars, so the discs must say
          share_from: 5  # how many there are.
      thick: *flexible
      halo: *flexible

# ./run systematics: the paper's model, fitted to mocks of the north cap that break one assumption.
systematics:
  n_mocks: 16
  batch_size: 4
  sun_height: 0.0208
  dust: {extinction: 0.05, height: 0.125}  # A_G to the pole, in an exponential layer
  g_error: 0.006        # at G = 20; it falls to 0.0003 at G = 15
  zero_point: -0.01     # added to every parallax
  turn_off: 3.6
  scale_lengths: {thin: 2.6, thick: 3.6}
  halo_axis_ratio: 0.77

plots:
  dpi: 200
  font_size: 9
  posterior_draws: 100  # behind each shaded band
