"""Readers, saved results and exports."""
