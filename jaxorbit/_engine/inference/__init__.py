"""Confidence intervals, priors and the posterior. Pure JAX."""
