"""A system: the blocks of one fit, the model of their orbit, and what is known of it from elsewhere."""
