"""The error models: flips, missing errors and wild measures, settled before the ordinary fit."""
