"""Along-scan measures of a photocentre, as Gaia makes them."""
