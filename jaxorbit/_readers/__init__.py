"""Readers: files and tables in, `Measurements` in Julian years and arcsec out. `system.read` is the way in.

A table passes through these steps. WDS requests and ORBIT files, which are not tables, go from 1 straight to 5.

1. `dispatch` detects the format, and its module in `formats` makes a `Sheet` of text cells (with `text`).
2. `positions.header` gives each column a role, from what `columns` knows of names. The result is a `Layout`.
3. `positions.pairs` picks the rows of one pair.
4. `positions.interpret` settles the epochs (with `time`), units and equinox, and reads each row.
5. `positions.assemble` builds and checks the `Measurements`.

A table of velocities goes from 1 to `velocities`. Gaia's scans have a path of their own, in `scans`.

Any step may raise a `Problem`, or add a note or a doubt to the `Log`. A new spelling belongs in `columns.vocabulary`.
A message that names an option needs a case in tests/test_read_remedies.py, which follows its advice.
"""
