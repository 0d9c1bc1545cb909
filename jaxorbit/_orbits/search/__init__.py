"""Scans over period, eccentricity and phase, which choose the starts of a descent."""
