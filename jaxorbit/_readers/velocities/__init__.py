"""Radial velocities: `columns` says whose each column is, `table` reads them, and `merging` joins several files."""
