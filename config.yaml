# The workflow's settings. Any key in docs/keys.md can go here, and the rest keep their defaults.
# `vertrace fit` and Python do not read this file. For example:
#
# seed: 2
# mock: {n_stars: 200000}
# selection: {source: published}
# model:
#   components:
#     halo: {profile: {z_max: 160}}

# Your own catalogues, for ./run to fit. For example:
#   north: {files: [north.fits], footprint: {caps: north}}
catalogues: {}
