"""From starts to the minima of χ²."""
