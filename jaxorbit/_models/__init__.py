"""What is fitted: one model for each kind of data. Pure JAX."""
