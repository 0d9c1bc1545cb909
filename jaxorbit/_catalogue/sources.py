"""The sources of many files, in order. What cannot be read becomes a source that says why."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from jaxorbit._data.measurements import Measurements
from jaxorbit._errors import InputError
from jaxorbit._readers.dispatch import read_source
from jaxorbit._readers.options import Options
from jaxorbit._readers.problem import Problem, placed
from jaxorbit._readers.scans.blocks import Table
from jaxorbit._readers.scans.memory import memory_table
from jaxorbit._readers.scans.opening import opened
from jaxorbit._readers.scans.sources import Entry, entries
from jaxorbit._readers.text.files import load


class Input(NamedTuple):
    file: str  # "" for a table in memory
    content: Any  # the path of an ordinary file, the bytes that a pipe gave, or the table


class Source(NamedTuple):
    name: str | None  # None for the rest of a file that cannot be read
    file: str
    read: Callable[[], Measurements]  # it may raise an InputError


def inputs_of(given: Any) -> list[Input]:
    """A path that leads nowhere is refused here, before any work is done."""

    def one(each: Any) -> Input:
        if not isinstance(each, str | os.PathLike):
            return Input("", each)
        file = os.fsdecode(each)
        try:
            return Input(file, file if os.path.isfile(file) and os.access(file, os.R_OK) else load(Path(file)))
        except Problem as problem:
            raise InputError(f"{file}: {problem}") from None

    if not (found := [one(each) for each in (given if isinstance(given, list | tuple | Iterator) else [given])]):
        raise InputError("name a file of scans, or try `jaxorbit example --kind gaia`")
    return found


def _refuse(message: str) -> Measurements:
    raise InputError(message)


def _read(entry: Entry, table: Table) -> Measurements:
    try:
        return entry.read()
    except Problem as problem:
        raise InputError(placed(str(problem), None, table.counted_in, problem.line)) from None


def _read_whole(given: Input, options: Options) -> Source:
    """What cannot be streamed, such as a spreadsheet, may still hold one source. If not, its reader says why."""
    try:
        data = None if isinstance(given.content, bytes) else read_source(given.content, lambda: options)
    except InputError as error:
        cause = str(error).removeprefix(given.file).lstrip(":, ")
        raise Problem(f"no table of Gaia scans was found ({cause})") from None
    if data is None or data.scans is None:
        raise Problem("this holds no Gaia scans; for positions and velocities, use `jaxorbit fit`")
    return Source(data.source.pair or given.file, given.file, lambda: data)


def _sources_in(given: Input, options: Options) -> Iterator[Source]:
    table = None
    try:
        with ExitStack() as files:
            table = (
                files.enter_context(opened(given.content, options))
                if given.file
                else memory_table(given.content, options)
            )
            if table is None:
                yield _read_whole(given, options)
                return
            for entry in entries(table, options):
                name = entry.name if "source_id" in table.layout else given.file
                yield Source(name, given.file, partial(_read, entry, table))
    except Problem as problem:
        message = placed(str(problem), given.file, table.counted_in if table else "line", problem.line)
        yield Source(None, given.file, partial(_refuse, message))


def sources_of(inputs: Sequence[Input], options: Options) -> Iterator[Source]:
    for given in inputs:
        yield from _sources_in(given, options)
