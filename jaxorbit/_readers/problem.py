"""Bad input as the readers meet it, before the file's name is attached."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from jaxorbit._errors import InputError


class Problem(InputError):
    """A cause and its remedy, with the line or row if there is one. `read` adds the file."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


def placed(message: str, file: str | None, counted_in: str, line: int | None) -> str:
    """With its file, and its "line" or "row", unless it starts with that already."""
    if file and re.match(r"(?:line|row) [0-9]+: ", message):
        return f"{file}, {message}"
    place = ", ".join(filter(None, (file, None if line is None else f"{counted_in} {line}")))
    return f"{place}: {message}" if place else message


def respelled(text: str, *names: str, prefix: str = "rv") -> str:
    """With these options spelled as they are for a file beside the main one."""
    return re.sub(rf"--(?={'|'.join(names)})", f"--{prefix}-", text) if names else text


@contextmanager
def respelling(*names: str, prefix: str = "rv") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (respelled(str(error), *names, prefix=prefix),)
        raise


def quote(value: object, limit: int = 60) -> str:
    """A value from a file, shortened and with control characters escaped, for a message."""
    text = str(value)
    return repr(text if len(text) <= limit else text[: limit - 1] + "…")


def listing(values: list[str], limit: int = 12) -> str:
    more = f" and {len(values) - limit} more" if len(values) > limit else ""
    return ", ".join(quote(value) for value in values[:limit]) + more
