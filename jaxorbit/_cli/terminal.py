"""Standard output and error, for a terminal that may lack Greek letters and a pipe that may close."""

import codecs
import io
import os
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from .._report.plain import printable

_SPELLED = {"±": "+/-", "°": " deg", "×": "x", "−": "-", "–": "-", "²": "2", "≤": "<=", "≥": ">=", "″": '"'}


def say(message: str) -> None:
    """One line for the user, on standard error."""
    print(printable(message), file=sys.stderr, flush=True)


def complain(error: object) -> None:
    lines = str(error).splitlines()
    say("jaxorbit: " + " ".join(line.strip() for line in lines))


def _spelled(letter: str) -> str:
    words = unicodedata.name(letter, "").split()
    if words[:1] == ["GREEK"]:
        return words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()
    return _SPELLED.get(letter) or ascii(letter)[1:-1]


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


@contextmanager
def spelling_out() -> Iterator[None]:
    """Within this, a letter that the terminal cannot encode is spelled out: σ becomes sigma."""
    codecs.register_error("jaxorbit-spell", _spell_out)
    before = {s: s.errors for s in (sys.stdout, sys.stderr) if isinstance(s, io.TextIOWrapper)}
    for stream in before:
        stream.reconfigure(errors="jaxorbit-spell")
    try:
        yield
    finally:
        for stream, errors in before.items():
            with suppress(OSError):
                stream.reconfigure(errors=errors)


def drop_unwritten() -> None:
    """If standard output is broken, let go of what it holds, or Python would complain again as it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
