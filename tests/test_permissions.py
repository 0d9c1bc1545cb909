"""A file that is replaced is shown to nobody new."""

import os
import stat
import struct
from pathlib import Path

import pytest
from conftest import ROOT

from jaxorbit._cli.main import main
from jaxorbit._experiments import tally
from jaxorbit._io.files import write_file
from jaxorbit._result import load

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
V1 = str(ROOT / "tests/data/result_v1")
WRITERS = {
    "result": lambda: load(V1).save(".", overwrite=True),
    "example": lambda: main(["example", "mine.csv", "--overwrite"]),
    "export": lambda: main(["export", V1, "mine.hdf5", "--overwrite"]),
    "plot": lambda: main(["plot", V1, "--kind", "time", "--format", "svg", "--out", ".", "--overwrite"]),
    "checkpoint": lambda: tally.save(Path(), {}, tally.empty((2, 1))),
}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = os.umask(0o022)
    yield
    os.umask(before)


def modes():
    return {stat.S_IMODE(os.stat(name).st_mode) for name in os.listdir()}


@pytest.mark.parametrize("writer", WRITERS)
def test_a_private_file_stays_private_throughout(writer, monkeypatch):
    WRITERS[writer]()
    assert modes() == {0o644}
    for name in os.listdir():
        os.chmod(name, 0o600)
    seen, create = set(), os.open

    def watched(*args, **kwargs):
        descriptor = create(*args, **kwargs)
        seen.update(modes())
        return descriptor

    monkeypatch.setattr(os, "open", watched)
    WRITERS[writer]()
    assert seen == modes() == {0o600}


def test_a_shared_file_stays_shared():
    write_file("table", b"old", False)
    os.chmod("table", 0o664)
    write_file("table", b"new", True)
    assert modes() == {0o664}


def test_the_group_is_kept_or_loses_its_access(monkeypatch):
    write_file("table", b"old", False)
    group = os.getegid() + 1
    try:
        os.chown("table", -1, group)
    except OSError:
        pytest.skip("needs a second group")
    os.chmod("table", 0o640)
    write_file("table", b"new", True)
    assert (os.stat("table").st_gid, modes()) == (group, {0o640})

    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "fchown", refuse)
    write_file("table", b"newer", True)
    assert modes() == {0o600}


def test_an_access_list_is_kept_and_none_is_inherited():
    # Linux's format: the owner may read and write, user 4242 may read, and the group and others nothing.
    entries = [(1, 6, -1), (2, 4, 4242), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    for name in ("listed", "plain"):
        write_file(name, b"old", False)
    try:
        os.setxattr("listed", "system.posix_acl_access", acl)
        os.setxattr(".", "system.posix_acl_default", acl)
    except (OSError, AttributeError):
        pytest.skip("needs access lists")
    for name in ("listed", "plain"):
        write_file(name, b"new", True)
    assert os.getxattr("listed", "system.posix_acl_access") == acl
    assert "system.posix_acl_access" not in os.listxattr("plain")
