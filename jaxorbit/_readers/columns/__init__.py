"""What the name, unit and description of a column say about it."""
