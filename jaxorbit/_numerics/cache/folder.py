"""The cache's folder. Its entries are code, so only a private folder is used, and only an intact entry is read.

An entry is a checksum, then its content. The checksum also covers a stamp that is not stored, so an entry that was
written under another stamp looks damaged, and is replaced.
"""

import hashlib
import logging
import os
import stat
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import jax

VARIABLE = "JAXORBIT_CACHE_DIR"
MOST_BYTES = 500_000_000  # room for the programs of some eighty kinds and sizes of fit
_OFF = ("off", "0", "no", "none", "false")
_ENTRY, _PARTIAL = ".jaxorbit-program", ".jaxorbit-partial"
_ABANDONED_SECONDS = 600  # no write takes this long, so its writer was killed
_CHECKSUM_BYTES = hashlib.sha256().digest_size

_log = logging.getLogger("jaxorbit")
_refused: set[Path] = set()
_refusing = threading.Lock()


def location() -> Path | None:
    """Where the user wants the cache, or None for nowhere."""
    if chosen := os.environ.get(VARIABLE):
        return None if chosen.lower() in _OFF else Path(chosen).expanduser()
    of_jax = jax.config.values["jax_compilation_cache_dir"]
    if of_jax and "://" not in str(of_jax):
        return Path(of_jax).expanduser() / "jaxorbit"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxorbit"


def private_folder() -> Path | None:
    """The folder, created if need be, or None if there is none to be trusted."""
    try:
        folder = location()
        if folder is None:
            return None
        folder.mkdir(mode=stat.S_IRWXU, parents=True, exist_ok=True)
        fault = _fault(folder.stat())
    except (OSError, RuntimeError) as error:  # RuntimeError: the user has no home
        _log.debug("there is no folder for compiled code: %s", error)
        return None
    if fault:
        _refuse(folder, fault)
    return None if fault else folder


def _fault(status: os.stat_result) -> str | None:
    """Why a folder or file is not private, if it is not. Windows has no such owners and modes."""
    if os.name != "posix":
        return None
    if status.st_uid != os.geteuid():
        return "another user owns it"
    return "others can write to it (chmod 700 mends that)" if status.st_mode & (stat.S_IWGRP | stat.S_IWOTH) else None


def _refuse(folder: Path, fault: str) -> None:
    with _refusing:
        if folder not in _refused:
            _refused.add(folder)
            _log.warning(
                f"jaxorbit: not keeping compiled code in {folder}, since {fault}; "
                f"set {VARIABLE} to a private folder, or to off"
            )


def _checksum(stamp: str, content: bytes) -> bytes:
    total = hashlib.sha256(hashlib.sha256(stamp.encode()).digest())
    total.update(content)
    return total.digest()


def read(folder: Path, name: str, stamp: str) -> bytes | None:
    """What `write` was given under this name and stamp, or None."""
    path = folder / (name + _ENTRY)
    try:
        with path.open("rb") as file:
            # The open file is checked too, since whoever can write above the folder can swap it for another.
            if _fault(os.fstat(file.fileno())):
                return None
            checksum, content = file.read(_CHECKSUM_BYTES), file.read()
    except OSError:
        return None
    if checksum != _checksum(stamp, content):
        return None
    with suppress(OSError):
        os.utime(path)  # its time is that of its last use
    return content


def write(folder: Path, name: str, stamp: str, content: bytes) -> None:
    """Whole or not at all. There is no fsync: the checksum catches what a power cut leaves."""
    with suppress(OSError):  # a full or read-only disk costs only time
        _make_room(folder, _CHECKSUM_BYTES + len(content))
        descriptor, temporary = tempfile.mkstemp(_PARTIAL, dir=folder)
        try:
            with open(descriptor, "wb") as file:
                file.write(_checksum(stamp, content) + content)
            os.replace(temporary, folder / (name + _ENTRY))
        finally:
            Path(temporary).unlink(missing_ok=True)


def _make_room(folder: Path, needed: int) -> None:
    """Delete what killed writers left, and the entries unused for longest. Other files are not ours."""
    ours = []
    for path in folder.iterdir():
        if path.suffix in (_ENTRY, _PARTIAL):
            with suppress(OSError):  # another process was quicker
                ours.append((path.stat(), path))
    for status, path in sorted(ours, key=lambda each: -each[0].st_mtime_ns):
        needed += status.st_size
        if needed > MOST_BYTES or (path.suffix == _PARTIAL and status.st_mtime < time.time() - _ABANDONED_SECONDS):
            with suppress(OSError):
                path.unlink()
