"""Simulated campaigns and coverage experiments. The host drives jitted stages."""
