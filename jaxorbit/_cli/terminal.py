"""The terminal: it may lack Greek letters, its pipe may close, and its user may press Ctrl-C."""

import _thread
import codecs
import io
import os
import sys
import threading
import unicodedata
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress

from jaxorbit._progress import on_terminal, waiting
from jaxorbit._report.plain import printable

_SPELLED = {"±": "+/-", "°": " deg", "×": "x", "−": "-", "–": "-", "²": "2", "≤": "<=", "≥": ">=", "″": '"'}


def say(message: str) -> None:
    """One line for the user, on standard error."""
    print(printable(message), file=sys.stderr, flush=True)


def working(label: str) -> AbstractContextManager[None]:
    """Within this, a terminal shows the label once the wait has grown long. Print nothing meanwhile."""
    return waiting(printable(label), on_terminal())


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


@contextmanager
def heeding_interrupts() -> Iterator[None]:
    """Python ignores a Ctrl-C that lands in JAX's garbage-collection callback. Here it comes again."""
    before = sys.unraisablehook

    def hook(ignored: "sys.UnraisableHookArgs") -> None:
        if ignored.exc_type is KeyboardInterrupt:
            threading.Timer(0.05, _thread.interrupt_main).start()
        else:
            before(ignored)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = before


def drop_unwritten() -> None:
    """If standard output is broken, let go of what it holds, or Python would complain again as it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
