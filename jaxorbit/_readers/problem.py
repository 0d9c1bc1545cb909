"""Bad input as the readers meet it, before the file's name is attached."""

from jaxorbit._errors import InputError


class Problem(InputError):
    """A cause and its remedy, with the line or row if there is one. `read` adds the file."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


def quote(value: object, limit: int = 60) -> str:
    """A value from a file, shortened and with control characters escaped, for a message."""
    text = str(value)
    return repr(text if len(text) <= limit else text[: limit - 1] + "…")


def listing(values: list[str], limit: int = 12) -> str:
    more = f" and {len(values) - limit} more" if len(values) > limit else ""
    return ", ".join(quote(value) for value in values[:limit]) + more
