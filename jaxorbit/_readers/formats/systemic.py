"""Systemic's .sys files, which hold no measures and list the files of one star's velocities."""

import os
import re
from pathlib import Path
from typing import Any

from jaxorbit._errors import InputError
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.text import files

_LISTED = re.compile(r'\s*RV\[\]\s+"?([^"]+?)"?\s*')


def listed_files(source: Any) -> list[Path]:
    """None unless the source is such a list. They are looked for beside it, and nowhere else."""
    if not isinstance(source, str | os.PathLike) or (path := Path(os.fsdecode(source))).suffix.lower() != ".sys":
        return []
    try:
        lines = files.decode(files.load(path), [])
    except Problem:
        return []  # the reader of tables says what is wrong with it
    found = [path.parent / Path(match[1]).name for match in map(_LISTED.fullmatch, lines) if match]
    for file in found:
        if not file.is_file():
            raise InputError(f"{path}: it lists {quote(file.name)}, which is not in its folder; put it there")
    return found
