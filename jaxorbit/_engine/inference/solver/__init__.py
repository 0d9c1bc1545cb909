"""Optimisation on the χ² surface: the extreme of a quantity Q at a given χ², or the least χ² at a given Q.

Both are stationary points of χ² − 2λQ. Each damped step minimises a quadratic model of that, with λ chosen so that
the model meets the constraint, and is kept if the real function falls.

| slopes.py | χ² and Q linearised at a point |
| descent.py | the step, and the damping that keeps it honest |
| goals.py | the two problems: how each chooses λ, and which points it accepts as answers |
| loop.py | the iteration, and when it stops |
"""
