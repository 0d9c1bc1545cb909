"""Command-line scripts of the checkout."""
