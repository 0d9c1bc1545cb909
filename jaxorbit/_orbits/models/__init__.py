"""The models of one orbit over any blocks of data. Each has the smallest node that leaves the rest linear."""
