"""Readers: files and tables in, `Measurements` in Julian years and arcsec out. `dispatch.read` is the way in."""
