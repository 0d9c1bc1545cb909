"""Several companions of one star. Their Keplerians add, and do not disturb one another."""
