"""Positions of the companion relative to the primary."""
