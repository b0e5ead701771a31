# The whole paper in a minute. Its chains are far too short to converge.
mock: {n_stars: 40000}
gums: {b_min: 88, fraction: 0.5}
inference:
  paper: {starts: 2, steps: 80, burn_in: 40, thin_by: 2, ball_variance: 1.0e-4}
  fast: {starts: 1, walkers: 24, max_steps: 60}
  evidence_draws: 200
plots: {dpi: 50, posterior_draws: 10}
