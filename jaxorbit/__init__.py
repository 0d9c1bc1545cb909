"""Orbits of visual binaries, with error bars that mean what they say."""
