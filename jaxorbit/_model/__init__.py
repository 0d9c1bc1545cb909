"""Kepler's equation, elements, observations and the linear solve. Pure JAX."""
