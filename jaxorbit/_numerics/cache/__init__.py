"""Finished executables on disk, so that a later process neither traces nor compiles. See docs/startup.md."""
