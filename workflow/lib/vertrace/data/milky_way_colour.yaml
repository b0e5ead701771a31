# `preset: milky_way_colour`, as changes to `milky_way`. docs/colour.md has the reasons for its form.
preset: milky_way
model:
  components:
    young:
      profile: {flare: flare}
      luminosity: &metal_rich
        smoothness: 6
        share: null
        share_from: null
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
      density: {median: 0.02, sigma: 0.7}
      profile: &old_thin
        h: {median: 0.25}
        scale_length: {median: 2, sigma: 0.4}
        flare: flare
      luminosity: &old {<<: *metal_rich, share: old}
      colour: {anchor: thin, share: discs, <<: *richer}
    outer:
      like: thin
      density: {median: 0.012, sigma: 0.7}
      profile: {<<: *old_thin, scale_length: {median: 5, sigma: 0.4}}
      luminosity: *old
      colour: {anchor: thin, share: discs}
    thick:
      luminosity: {smoothness: 6}
      colour: {anchor: thick}
    halo:
      luminosity: {smoothness: 6}
      colour: {anchor: halo}
  shared:
    flare: {prior: normal, mean: 0.05, sigma: 0.1}
    rich_shift_11: {prior: log_normal, median: 0.2, sigma: 0.7}
    rich_bend_6: &bend {prior: normal, mean: 0, sigma: 2}
    rich_bend_7: *bend
    rich_bend_8: *bend
    rich_bend_9: *bend
    rich_bend_10: *bend
    rich_bend_10_5: *bend
    rich_bend_11: *bend
inference: {laplace: {starts: 1}, evidence_draws: 0}
