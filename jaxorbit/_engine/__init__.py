"""Least squares of any partly linear model: its search, intervals and posterior. Pure JAX."""
