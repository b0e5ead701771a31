# `preset: milky_way_full`, as changes to `milky_way_colour`. docs/shapes.md has the reasons for its
# form, and the sources of its priors.
preset: milky_way_colour
model:
  components:
    young:
      profile: &thin_disc
        R0: sun.radius
        deformed: &warped {warp: warp, warp_radius: warp_radius, warp_angle: warp_angle}
      motion: {anchor: young}
    thin: {profile: *thin_disc, motion: {anchor: thin}}
    outer: {profile: *thin_disc, motion: {anchor: thin}}
    thick:
      profile:
        bend: {prior: normal, mean: 0.02, sigma: 0.05}
        deformed: *warped
      motion: {anchor: thick}
    halo:
      profile:
        n_outer: {prior: normal, mean: 3.8, sigma: 0.8}
        r_break: 27
        q_slope: {prior: normal, mean: 0.1, sigma: 0.15}
        deformed:
          stretch: &oval {prior: normal, mean: 0, sigma: 0.2}
          shear: *oval
          roll: {prior: normal, mean: 0, sigma: 15}
      luminosity: {anchor: mixed_halo}
      colour: {anchor: mixed_halo}
      motion: {anchor: halo}
  shared:
    warp: {prior: normal, mean: 0.1, sigma: 0.1}
    warp_radius: {prior: normal, mean: 8.3, sigma: 0.8}
    warp_angle: {prior: normal, mean: 0, sigma: 20}
  quasars:
    slope: {prior: normal, mean: 0.47, sigma: 0.07}
