"""From a file to its tables of scans, if it holds any."""

import csv
import gzip
import io
import os
import shutil
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import BinaryIO, TypeVar, cast
from xml.parsers.expat import ExpatError

from jaxorbit._readers.formats.fits import is_fits
from jaxorbit._readers.formats.latex import is_latex
from jaxorbit._readers.formats.votable import is_votable
from jaxorbit._readers.options import Options, refuse_options
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.scans.blocks import Table
from jaxorbit._readers.scans.fits import fits_tables
from jaxorbit._readers.scans.layout import MARK, names_scans
from jaxorbit._readers.scans.text import text_table
from jaxorbit._readers.scans.votable import votable_tables
from jaxorbit._readers.text.files import GZIP, ZIP

_HEAD = 1 << 18  # bytes in which a table of scans names its columns
_DAMAGE = (OSError, EOFError, zlib.error, ExpatError, csv.Error, LookupError, ValueError, TypeError, OverflowError)

Item = TypeVar("Item")


@contextmanager
def _as_problem() -> Iterator[None]:
    try:
        yield
    except Problem:
        raise
    except _DAMAGE as error:
        raise Problem(f"the file is cut short or damaged ({quote(error, 100)}); fetch or export it again") from error


def _guarded(items: Iterable[Item]) -> Iterator[Item]:
    with _as_problem():
        yield from items


@contextmanager
def _unpacked(stream: BinaryIO) -> Iterator[BinaryIO]:
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(stream, copy)
        copy.seek(0)
        yield cast(BinaryIO, copy)


def _tables(stream: BinaryIO, options: Options, files: ExitStack) -> Iterator[Table]:
    is_packed = stream.read(len(GZIP)) == GZIP
    stream.seek(0)
    if is_packed:
        stream = cast(BinaryIO, files.enter_context(gzip.GzipFile(fileobj=stream)))
    try:
        head = stream.read(_HEAD)
    except _DAMAGE:
        return  # the reader of other files says what is wrong with it
    if head.startswith(ZIP) or not (names_scans(options.columns) or MARK.search(head.replace(b"\0", b""))):
        return
    stream.seek(0)
    if is_fits(head):
        if is_packed:  # its arrays lie after all its rows, and a packed file cannot be read back and forth
            stream = files.enter_context(_unpacked(stream))
        yield from fits_tables(stream, options)
    elif is_votable(head):
        yield from votable_tables(stream, options)
    elif not is_latex(head.decode("latin-1").splitlines()) and (table := text_table(stream, head, options)):
        yield table


@contextmanager
def opened(file: str | bytes, options: Options) -> Iterator[Table | None]:
    """Of a path, or of the content of a pipe. None if it is anything else, or cannot be opened."""
    with ExitStack() as files:
        tables: Iterator[Table] = iter(())
        if isinstance(file, bytes) or (os.path.isfile(file) and os.access(file, os.R_OK)):
            stream = io.BytesIO(file) if isinstance(file, bytes) else files.enter_context(open(file, "rb"))
            tables = (x._replace(blocks=_guarded(x.blocks)) for x in _guarded(_tables(stream, options, files)))
        if first := next(tables, None):
            refuse_options(options, "these scans", format=(first.format, "native", "table"))
        yield first and first._replace(following=tables)
