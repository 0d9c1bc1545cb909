"""Radial velocities of one star or of both, alone or with positions."""
