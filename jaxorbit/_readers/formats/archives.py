"""Zip archives, as Gaia's DataLink sends its tables."""

import io
import zipfile
from pathlib import PurePosixPath

from jaxorbit._readers.choosing import choose_table
from jaxorbit._readers.formats.libraries import opening
from jaxorbit._readers.log import Log
from jaxorbit._readers.problem import Problem
from jaxorbit._readers.text import files

_OF_A_DOCUMENT = {"mimetype", "[Content_Types].xml"}  # a workbook is a zip too


def members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """Its files, but for those that a Mac adds. A workbook or another document has none."""
    if _OF_A_DOCUMENT & set(archive.namelist()):
        return []
    found = [entry for entry in archive.infolist() if not entry.is_dir()]
    return [x for x in found if not any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(x.filename).parts)]


def unzipped(content: bytes, pair: str | None, log: Log) -> tuple[bytes, str]:
    """The content and the name of the file that is asked for, or else of the first. Any other content as it is."""
    if not content.startswith(files.ZIP) or not zipfile.is_zipfile(io.BytesIO(content)):
        return content, ""
    with opening("zip", "Python"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        found = {entry.filename: entry for entry in members(archive)}
        if not found:
            return content, ""
        name = choose_table(dict.fromkeys(found, 0), pair, log, by_order=True)
        if found[name].file_size > files.MAX_BYTES:  # zipfile never gives more than an entry declares
            raise Problem(f"unpacked, it is over the limit of {files.MAX_BYTES // 10**6} MB; keep one system's rows")
        return files.unpacked(archive.read(found[name])), name
