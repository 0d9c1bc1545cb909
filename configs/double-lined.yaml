# A close pair: both stars' velocities, over forty revolutions.
# docs/experiments.md lists every key.
model: double-lined
truth: {P: 0.1, e: 0.3, tau: 0.4, omega: 250, K1: 30, K2: 42}
velocities: {f_orb: 40, n_obs: 16, sigma: 0.5, sigma2: 1.2}
period: [0.01, 1000]
method: accurate  # or credible, or calibrated
trials: 2000
