"""The records of data: `Measurements` on the host, and `Observations` on the device."""
