# A giant planet: the star's velocities from two instruments, over six revolutions.
# docs/experiments.md lists every key.
model: single-lined
truth: {P: 1.2, e: 0.35, tau: 0.4, omega: 250, K1: 0.06}
velocities: {f_orb: 6, n_obs: 32, sigma: 0.004, groups: 2}
period: [0.01, 1000]
method: accurate  # or credible, or calibrated
trials: 2000
