"""The kinds of data, one folder each. A block knows its own measures, and nothing of any other block."""
