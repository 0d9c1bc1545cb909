"""A fit with velocities or scans: either alone, or velocities with positions or scans.

| setup.py, checks.py | the model, its terms and what it reports; and the data and options that it refuses |
| searching.py | the periods, and the global search |
| errors.py | jitter, missing errors and outliers |
| posterior.py | weighted draws of every quantity |
| false_alarm.py, weak_signal.py | whether there is an orbit at all; and whether it is too faint for a fixed Δχ² |
| single_star.py, false_orbits.py | scans with no orbit; and what passes for one in them |
| pipeline.py | those in order, from measurements to numbers |
| slips.py, review.py | swapped stars and wrong signs; the warnings and the advice |
"""
