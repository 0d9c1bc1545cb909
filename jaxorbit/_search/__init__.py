"""Grids, scans and refinement. Pure JAX."""
