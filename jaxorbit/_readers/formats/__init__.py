"""One file for each format. A format yields a `Sheet`, or positions if it is not a table."""
