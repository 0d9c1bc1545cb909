"""Gaia's along-scan measures. These readers stream, since one file may hold a catalogue.

1. `opening` finds the container, and `text`, `fits`, `votable` or `memory` gives its `Table`: blocks of numbers.
2. `head` has the resolver of headers give each column a role and a unit.
3. `sources` sorts the rows by source, and `transits` turns those of one into `Measurements`.
"""
