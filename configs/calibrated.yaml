# Coverage of calibrated intervals: the simulated test, at the true value of each quantity.
# docs/experiments.md lists every key.
truth: {P: 100, e: 0.5, tau: 0.4, a: 1, i: 60, omega: 250, Omega: 120}
campaign: {f_orb: 0.6, n_obs: 15, sigma: 0.05}
method: calibrated
simulations: 87  # for each test
trials: 1000
seed: 0

# The default grid spans P/10 to 100 P, which for this truth is the paper's:
# grid: {log_P: [1, 4], e: [0, 1], steps: 100, margin: 25}
