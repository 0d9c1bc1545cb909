"""Readers: files and tables in, `Measurements` in Julian years and arcsec out. `system.read` is the way in.

A table passes through these steps. WDS requests and ORBIT files, which are not tables, go from 1 straight to 5.

1. `dispatch` detects the format, and its module in `formats` makes a `Sheet` of text cells (with `text`).
2. `kind` decides whether it holds positions, velocities or scans.
3. `columns.resolver` gives each column a role from that kind's table in `columns.kinds`. The result is a `Layout`.
4. `positions` or `velocities` picks one system's rows and reads them, with units from `columns.sizes` and epochs
   from `time.column`.
5. The same folder builds and checks the `Measurements`.

A file of Gaia's scans may hold a catalogue, so `scans` streams its rows in blocks. Its head goes through step 3 too.

Any step may raise a `Problem`, or add a note or a doubt to the `Log`. A new spelling belongs in `columns.vocabulary`
or `columns.kinds`. A message that names an option needs a case in tests/test_read_remedies.py, which follows its
advice.
"""
