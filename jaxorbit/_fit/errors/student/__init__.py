"""Positions alone that lack errors, or have `flips` and no other option: Student-t weights, and then hard cuts."""
