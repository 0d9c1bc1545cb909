"""Keplerian models of the data, and the searches that suit them. Pure JAX."""
