"""From the cells of a table to the positions of one pair."""
