# A strong signal in Gaia's scans: the photocentre's orbit is twenty times the error of a transit.
# docs/experiments.md lists every key.
model: gaia
truth: {P: 1.7, e: 0.4, tau: 0.3, a0: 1.0, i: 55, omega: 250, Omega: 70, parallax: 5}
scans: {n_obs: 70, sigma: 0.05}
quantities: [P, e, a0, i, parallax, mass_function]
method: accurate  # or credible, calibrated, or linearised
trials: 2000
