"""Kepler's equation, small linear algebra, and compilation. Nothing here knows what is being fitted."""
