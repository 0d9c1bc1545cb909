"""A fit with velocities, alone or with positions.

| setup.py, checks.py | the model, its terms and what it reports; and the data and options that it refuses |
| searching.py | the periods, and the global search |
| errors.py | jitter, missing errors and outliers |
| posterior.py | weighted draws of every quantity |
| false_alarm.py | whether there is an orbit at all |
| pipeline.py | those in order, from measurements to numbers |
| slips.py, review.py | swapped stars and wrong signs; the warnings and the advice |
"""
