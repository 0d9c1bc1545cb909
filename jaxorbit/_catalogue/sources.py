"""The sources of many files, in order. What cannot be read becomes a source that says why."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from jaxorbit._data.measurements import Measurements
from jaxorbit._errors import InputError
from jaxorbit._readers.columns.kinds import SCANS
from jaxorbit._readers.options import Options
from jaxorbit._readers.problem import Problem, placed
from jaxorbit._readers.scans.memory import memory_parts
from jaxorbit._readers.scans.opening import opened
from jaxorbit._readers.scans.sources import Seen, entries
from jaxorbit._readers.text.files import ZIP, load


class Input(NamedTuple):
    file: str  # "" for a table in memory
    content: Any  # the path of an ordinary file, the bytes that a pipe gave, or the table


class Source(NamedTuple):
    name: str | None  # None for the rest of a file that cannot be read
    file: str
    read: Callable[[], Measurements]  # it may raise an InputError
    is_repeat: bool = False  # whether an earlier file had a source of this name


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


def _why_no_scans(given: Input) -> Problem:
    if isinstance(given.content, str):
        with open(given.content, "rb") as file:
            if file.read(len(ZIP)) == ZIP:
                return Problem("this is a workbook, or a zip that is damaged or holds no scans; give them as CSV")
    return Problem(
        f"no Gaia scans were found; they need the columns {','.join(SCANS.needed)}, or the archive's. If there is "
        "no header, give those roles with --columns. For positions and velocities, use `jaxorbit fit`"
    )


def _sources_in(given: Input, options: Options) -> Iterator[Source]:
    if isinstance(data := given.content, Measurements) and data.scans:
        yield Source(data.source.pair or data.source.file, data.source.file, lambda: data)
        return

    def unread(problem: Problem) -> Source:
        return Source(None, given.file, partial(_refuse, placed(str(problem), given.file, "line", problem.line)))

    try:
        with opened(data, options) if given.file else nullcontext(memory_parts(data, options)) as parts:
            if not parts:
                raise _why_no_scans(given)
            for entry in entries(parts, options):
                yield (
                    unread(entry)
                    if isinstance(entry, Problem)
                    else Source(entry.name or given.file, given.file, entry.read)
                )
    except Problem as problem:
        yield unread(problem)


def sources_of(inputs: Sequence[Input], options: Options) -> Iterator[Source]:
    seen = Seen()
    for given in inputs:
        for source in _sources_in(given, options):
            yield source._replace(is_repeat=len(inputs) > 1 and bool(source.name) and seen.again(str(source.name)))
