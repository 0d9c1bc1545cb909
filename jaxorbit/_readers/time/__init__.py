"""Epochs in any system, to Julian years."""
