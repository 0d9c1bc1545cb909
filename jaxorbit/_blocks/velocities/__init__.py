"""Radial velocities of one star or of both."""
