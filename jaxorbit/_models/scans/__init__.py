"""Along-scan measures of a photocentre, as Gaia makes them: alone, and with velocities."""
