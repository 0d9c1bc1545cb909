"""Write files whole or not at all, and replace none unasked."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from jaxorbit._atomic import replace_files
from jaxorbit._errors import InputError

PathLike = str | os.PathLike[str]


def check_writable(folder: PathLike, names: Iterable[str], overwrite: bool) -> None:
    """Refuse now what `write_files` would refuse later. Creates nothing."""
    folder = Path(folder).expanduser()
    nearest = next(p for p in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(p))
    if not os.path.isdir(nearest):
        raise InputError(f"cannot write in {folder}: {nearest} is not a folder; choose another path")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"cannot write in {folder}: no permission for {nearest}; choose another path")
    for path in (folder / name for name in names):
        if os.path.isdir(path):
            raise InputError(f"cannot write {path}: it is a folder; choose another path")
        if os.path.exists(path) and not os.path.isfile(path):
            raise InputError(f"cannot write {path}: it is not an ordinary file; choose another path")
        if os.path.lexists(path) and not overwrite:
            raise InputError(f"{path} exists: choose another path, or give --overwrite (overwrite=True in Python)")


def write_files(folder: PathLike, files: Mapping[str, bytes], overwrite: bool) -> None:
    """A file that is replaced keeps its permissions."""
    check_writable(folder, files, overwrite)
    folder = Path(folder).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        replace_files(folder, files)
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}; choose another path") from error


def write_file(path: PathLike, content: bytes, overwrite: bool) -> None:
    path = Path(path)
    write_files(path.parent, {path.name: content}, overwrite)
