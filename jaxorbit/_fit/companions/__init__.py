"""How many companions a star has: whether each is there, the count, and what could have been missed."""
