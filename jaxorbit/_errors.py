"""The one exception that bad input raises."""


class InputError(ValueError):
    """A file, config or argument cannot be used. The message names the cause and the remedy."""
