"""Replace files whole or not at all, and show them to nobody who could not read the old ones."""

import os
import stat
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path

_ORDINARY, _PRIVATE = 0o666, 0o600  # before the umask
_ACL = "system.posix_acl_access"


def replace_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write every file under a temporary name, and only then rename them, in order."""
    staged: dict[Path, Path] = {}
    try:
        for name, content in files.items():
            path, temporary = folder / name, folder / f".jaxorbit-{os.urandom(16).hex()}.tmp"
            replacing = path.exists()
            # Private from the start: whoever opens a file can go on reading it after its mode has changed.
            with open(temporary, "xb", opener=partial(os.open, mode=_PRIVATE if replacing else _ORDINARY)) as stream:
                staged[temporary] = path
                if replacing and os.name == "posix":
                    _copy_access(path, stream.fileno())
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
        for temporary, path in staged.items():
            os.replace(temporary, path)
    finally:
        for temporary in staged:
            temporary.unlink(missing_ok=True)


def _copy_access(old: Path, new: int) -> None:
    """Give an open file the owner, group, access list and mode of another, or else less access."""
    before = old.stat()
    with suppress(OSError):  # only root may
        os.fchown(new, before.st_uid, -1)
    mode = before.st_mode & (stat.S_IRWXU | stat.S_IRWXG | stat.S_IRWXO)
    try:
        if os.fstat(new).st_gid != before.st_gid:
            os.fchown(new, -1, before.st_gid)
        _copy_access_list(old, new)
    except OSError:  # the group's bits would now speak of other people
        mode &= ~stat.S_IRWXG
    with suppress(OSError):  # some file systems have no modes
        os.fchmod(new, mode)


def _copy_access_list(old: Path, new: int) -> None:
    if _has_access_list(old):
        os.setxattr(new, _ACL, os.getxattr(old, _ACL))
    elif _has_access_list(new):  # inherited from the folder
        os.removexattr(new, _ACL)


def _has_access_list(file: Path | int) -> bool:
    try:
        return hasattr(os, "listxattr") and _ACL in os.listxattr(file)
    except OSError:
        return False
