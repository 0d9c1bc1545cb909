# For scripts/coverage_map.py. Each campaign is `base` with one key changed.
base:
  truth: {P: 100, e: 0.5, tau: 0.4, a: 1, i: 60, omega: 250, Omega: 120}
  campaign: {f_orb: 0.6, n_obs: 15, sigma: 0.05}
  quantities: [log_P, e, log_a, log_M]
  prior: campbell
  simulations: 87
  trials: 1000
  seed: 0
# Approximate intervals are slow on short arcs, and far enough from nominal for fewer trials to show it.
trials: {approximate: 400}
vary:
  campaign.f_orb: [0.15, 0.3, 0.45, 0.6, 1, 3]
  truth.e: [0.01, 0.1, 0.5, 0.9]
  truth.i: [5, 20, 35, 60, 89]
  campaign.n_obs: [6, 15, 50]
# Whole fits of each campaign, to count its warnings.
fits: 30
# Where the ends of calibrated intervals are found too, for their widths.
widths:
  fits: 11
  campaigns: [base, f_orb = 0.3, f_orb = 0.15, e = 0.01, i = 5, n_obs = 6]
