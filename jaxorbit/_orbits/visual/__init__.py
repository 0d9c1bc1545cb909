"""Relative positions of a visual binary, and their tuned kernels."""
