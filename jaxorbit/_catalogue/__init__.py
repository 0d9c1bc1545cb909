"""`jaxorbit survey`: the same small fit for every source of a catalogue of scans.

`sources` streams them from the files, `batches` runs them on the devices, and `rows` says what was found in each,
with its `warnings`. `hosts` passes the rows between processes.
"""
