"""Radial velocities: `names` and `layout` find the columns, `table` reads them, and `merging` joins several files."""
