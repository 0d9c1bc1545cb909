"""Positions alone whose flips, outliers and scatters are all sought together, as a mixture."""
