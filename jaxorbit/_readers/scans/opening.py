"""From a file to its table of scans, if it holds one."""

import csv
import gzip
import io
import os
import shutil
import tempfile
import warnings
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import BinaryIO, cast
from xml.parsers.expat import ExpatError

from jaxorbit._readers.formats.fits import is_fits
from jaxorbit._readers.formats.latex import is_latex
from jaxorbit._readers.formats.votable import is_votable
from jaxorbit._readers.formats.xlsx import is_xlsx
from jaxorbit._readers.options import Options, refuse_options
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.scans.blocks import Block, Table
from jaxorbit._readers.scans.fits import fits_table
from jaxorbit._readers.scans.layout import MARK, names_scans
from jaxorbit._readers.scans.text import text_table
from jaxorbit._readers.scans.votable import votable_table
from jaxorbit._readers.text.files import GZIP

_HEAD = 1 << 18  # bytes in which a table of scans names its columns
_DAMAGE = (OSError, EOFError, zlib.error, ExpatError, csv.Error, LookupError, ValueError, TypeError, OverflowError)


@contextmanager
def _as_problem() -> Iterator[None]:
    try:
        yield
    except Problem:
        raise
    except _DAMAGE as error:
        raise Problem(f"the file is cut short or damaged ({quote(error, 100)}); fetch or export it again") from error


def _guarded(blocks: Iterator[Block]) -> Iterator[Block]:
    with _as_problem():
        yield from blocks


@contextmanager
def _unpacked(stream: BinaryIO) -> Iterator[BinaryIO]:
    with tempfile.TemporaryFile() as copy:
        shutil.copyfileobj(stream, copy)
        copy.seek(0)
        yield cast(BinaryIO, copy)


def _table(stream: BinaryIO, options: Options, files: ExitStack) -> Table | None:
    is_packed = stream.read(len(GZIP)) == GZIP
    stream.seek(0)
    if is_packed:
        stream = cast(BinaryIO, files.enter_context(gzip.GzipFile(fileobj=stream)))
    try:
        head = stream.read(_HEAD)
    except _DAMAGE:
        return None  # the reader of other files says what is wrong with it
    if is_xlsx(head) or not (names_scans(options.columns) or MARK.search(head.replace(b"\0", b""))):
        return None
    stream.seek(0)
    if is_fits(head):
        if is_packed:  # its arrays lie after all its rows, and a packed file cannot be read back and forth
            stream = files.enter_context(_unpacked(stream))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return fits_table(stream, options)
    if is_votable(head):
        return votable_table(stream, options)
    return None if is_latex(head.decode("latin-1").splitlines()) else text_table(stream, head, options)


@contextmanager
def opened(file: str | bytes, options: Options) -> Iterator[Table | None]:
    """Of a path, or of the content of a pipe. None if it is anything else, or cannot be opened."""
    with ExitStack() as files:
        table = None
        if isinstance(file, bytes) or (os.path.isfile(file) and os.access(file, os.R_OK)):
            stream = io.BytesIO(file) if isinstance(file, bytes) else files.enter_context(open(file, "rb"))
            with _as_problem():
                table = _table(stream, options, files)
        if table is not None:
            refuse_options(options, "these scans", format=(table.format, "native", "table"))
        yield table and table._replace(blocks=_guarded(table.blocks))
