# A well-observed pair: positions and both stars' velocities, which give both masses and the parallax.
# docs/experiments.md lists every key.
model: joint
truth: {P: 10, e: 0.5, tau: 0.4, a: 0.2, i: 60, omega: 250, Omega: 120, K1: 7.6, K2: 10.3}
velocities: {f_orb: 1.2, n_obs: 16, sigma: 0.2, sigma2: 0.4}
campaign: {f_orb: 1.5, n_obs: 15, sigma: 0.004}
period: [0.1, 10000]
quantities: [P, e, a, i, K1, K2, mass1, mass2, parallax]
method: accurate  # or credible, or calibrated
trials: 2000
